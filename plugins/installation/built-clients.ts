import { LRUCache } from 'lru-cache';
import type { Client } from 'oidc-provider';
import { type Configured, type Served, serve } from '../../src/checks/offer/served.ts';
import type { Payload, Tpp } from '../../src/domain/client.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';

interface Built {
  readonly client: Client;
  readonly scope: string;
  readonly keystore: Keystore | undefined;
}

/** One state of a client's record, as the configuration serves it, and the provider's objects that were built from it. */
export interface Loaded extends Served {
  readonly fields: readonly unknown[];
  readonly built: { caller?: Built; other?: Built };
}

const END = Symbol('end');

/** Every name and value of a record, in order. Comparing two such lists is far quicker than hashing the JSON. */
function flatten(value: unknown, list: unknown[]): unknown[] {
  if (typeof value === 'object' && value !== null) {
    for (const name in value) {
      list.push(name);
      flatten((value as Payload)[name], list);
    }
    list.push(END);
  } else {
    list.push(value);
  }
  return list;
}

/**
 * The provider validates all metadata each time it builds a client, and remembers only about a hundred. What was worked
 * out for a client is reused here only while the record just read from the store is the same.
 */
export class BuiltClients {
  readonly #configured: Configured;
  readonly #entries = new LRUCache<string, Loaded>({ max: 3000, maxSize: 16 * 1024 * 1024 });

  constructor(configured: Configured) {
    this.#configured = configured;
  }

  load(payload: Tpp): Loaded {
    const fields = flatten(payload, []);
    const last = this.#entries.get(payload.client_id);
    if (last?.fields.length === fields.length && last.fields.every((field, index) => field === fields[index]))
      return last;
    const loaded = { ...serve(payload, this.#configured), fields, built: {} };
    this.#entries.set(payload.client_id, loaded, { size: JSON.stringify(payload).length });
    return loaded;
  }

  /** Only frees the room: a client that is not in the store is never asked for here. */
  forget(clientId: string): void {
    this.#entries.delete(clientId);
  }
}
