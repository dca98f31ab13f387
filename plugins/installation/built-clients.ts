import { LRUCache } from 'lru-cache';
import type { Client } from 'oidc-provider';
import { READY_TPPS } from '../../src/cache.ts';
import { type Configured, type Served, serve } from '../../src/checks/offer/served.ts';
import { deepCopy, type Tpp } from '../../src/domain/client.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';

/** The size of a record with a real statement, and the least that an entry is charged. */
const USUAL_BYTES = 5 * 1024;

interface Built {
  readonly client: Client;
  readonly scope: string;
  readonly keystore: Keystore | undefined;
}

/**
 * One version of a client's record, adjusted to the configuration, with the provider's objects that were built from it.
 */
export interface Loaded extends Served {
  /** The record's JSON, and a frozen copy of the record that requests can share. */
  readonly json: string;
  readonly payload: Tpp;
  readonly built: { caller?: Built; other?: Built };
}

function parseFrozen(json: string): Tpp {
  return JSON.parse(json, (_name, value) => Object.freeze(value));
}

/**
 * The provider validates all metadata each time it builds a client, and remembers only about a hundred clients. This
 * keeps that work, and reuses it only while the record just read from the store is the same.
 */
export class BuiltClients {
  readonly #configured: Configured;
  readonly #entries = new LRUCache<string, Loaded>({ maxSize: READY_TPPS * USUAL_BYTES });

  constructor(configured: Configured) {
    this.#configured = configured;
  }

  /** Parses the JSON that a store has just sent, unless it is the text that was loaded last. */
  parse(clientId: string, json: string): Tpp {
    const last = this.#entries.peek(clientId);
    return last?.json === json ? last.payload : JSON.parse(json);
  }

  load(payload: Tpp): Loaded {
    const last = this.#entries.get(payload.client_id);
    if (last?.payload === payload) return last;
    const json = JSON.stringify(payload);
    if (last?.json === json) return last;
    // A copy, because this entry outlives the request, and the host's hooks may change the request's record. `serve`
    // gets an unfrozen copy of that, which shares its strings.
    const frozen = parseFrozen(json);
    const loaded = { ...serve(deepCopy(frozen), this.#configured), json, payload: frozen, built: {} };
    this.#entries.set(payload.client_id, loaded, { size: Math.max(json.length, USUAL_BYTES) });
    return loaded;
  }

  /** Only frees memory. A stale entry does no harm, because a deleted client is never loaded. */
  forget(clientId: string): void {
    this.#entries.delete(clientId);
  }
}
