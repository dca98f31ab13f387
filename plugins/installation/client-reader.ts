import { lastUsed } from '../../src/cache.ts';
import { isStoredTpp, isTpp, type StoredClient } from '../../src/domain/client.ts';
import { finishesWithin, isWithin } from '../../src/time.ts';
import type { BuiltClients } from './built-clients.ts';
import type { Storage } from './storage.ts';

/** How long a call that needs no TPP waits for the store. */
const WAIT_MS = 200;
/** After such a wait has timed out, these calls skip the store for this long. */
const STALLED_MS = 5000;

/**
 * Reads clients. A client that only the host's own `Client.find` knows may be imported as a TPP at any time, so the
 * store is asked about it on every call. But the host's clients must work while the store is down, so they wait for
 * that answer only briefly.
 */
export class ClientReader {
  readonly #storage: Storage;
  readonly #builtClients: BuiltClients;
  readonly #hasStoreApart: boolean;
  /** What each id last turned out to be. */
  readonly #kinds = lastUsed<'tpp' | 'unstored'>(20_000);
  #stalledAt = -Infinity;

  constructor(storage: Storage, hasStoreApart: boolean, builtClients: BuiltClients) {
    this.#storage = storage;
    this.#builtClients = builtClients;
    this.#hasStoreApart = hasStoreApart;
  }

  /** With `isOptional`, the call can do without a TPP's client. */
  find(clientId: string, isOptional: boolean): Promise<StoredClient | undefined> {
    const reading = this.#storage.registry.find(clientId, (json) => this.#builtClients.parse(clientId, json));
    if (!this.#hasStoreApart) return reading;
    const noted = reading.then((stored) => {
      if (isStoredTpp(stored)) this.#kinds.set(clientId, 'tpp');
      else if (stored || this.wasTpp(clientId)) this.#kinds.delete(clientId);
      return stored;
    });
    return isOptional || this.#kinds.get(clientId) === 'unstored' ? this.#ifPrompt(clientId, noted) : noted;
  }

  /** Asks the host's adapter alone. */
  async findHosts(clientId: string): Promise<StoredClient | undefined> {
    const payload = await this.#storage.adapters('Client').find(clientId);
    return payload && !isTpp(payload) ? { payload, suspended: false } : undefined;
  }

  wasTpp(clientId: string): boolean {
    return this.#kinds.peek(clientId) === 'tpp';
  }

  /** Notes that the host's own `Client.find` has served a client that is in no adapter. */
  noteUnstored(clientId: string): void {
    if (!this.wasTpp(clientId)) this.#kinds.set(clientId, 'unstored');
  }

  async #ifPrompt(clientId: string, reading: Promise<StoredClient | undefined>): Promise<StoredClient | undefined> {
    const settled = reading.catch(() => {});
    if (isWithin(this.#stalledAt, STALLED_MS)) return this.findHosts(clientId);
    if (await finishesWithin(settled, WAIT_MS)) return reading.catch(() => this.findHosts(clientId));
    this.#stalledAt = Date.now();
    return this.findHosts(clientId);
  }
}
