import type { Leftovers } from '../../adapters/migrations/host-adapter.ts';
import { lruCache } from '../../src/cache.ts';
import { isTpp, type Payload, type StoredClient } from '../../src/domain/client.ts';
import type { Adapter, Clients, ParseClient, Registry } from '../../src/storage/contract.ts';
import { reaching } from '../../src/storage/failures.ts';
import { finishesWithin, isWithin } from '../../src/time.ts';

/** How long a call that needs no TPP waits for the store. */
const WAIT_MS = 200;
/** After such a wait has timed out, these calls skip the store for this long. */
const STALLED_MS = 5000;

/**
 * What an id last turned out to be: a TPP that is in the store alone, a TPP of which the adapter has a copy, or a client
 * that neither has and the host's own `Client.find` serves.
 */
type Kind = 'tpp' | 'left' | 'unstored';

/**
 * Says whose client an id is. The provider's adapter is asked first, so that the host's clients never wait for the
 * store.
 */
export class ClientReader implements Clients {
  readonly #registry: Registry;
  readonly #findInAdapter: Adapter['find'];
  readonly #leftovers: Leftovers;
  readonly #kinds = lruCache<Kind>(20_000);
  #stalledAt = -Infinity;

  constructor(registry: Registry, findInAdapter: Adapter['find'], leftovers: Leftovers) {
    this.#registry = registry;
    this.#findInAdapter = findInAdapter;
    this.#leftovers = leftovers;
  }

  async find(clientId: string, parse?: ParseClient): Promise<StoredClient | undefined> {
    const kinds = this.#kinds;
    const known = kinds.get(clientId) === 'tpp' && (await this.#registry.find(clientId, parse));
    if (known) return known;

    const record = await this.inAdapter(clientId);
    if (isTpp(record)) kinds.set(clientId, 'left');
    else if (record || kinds.peek(clientId) !== 'unstored') kinds.delete(clientId);
    if (record && !isTpp(record)) return { payload: record, suspended: false };

    const isSettled = !record || (await this.#leftovers.move(record));
    const stored = await this.#registry.find(clientId, parse);
    if (stored && isSettled) kinds.set(clientId, 'tpp');
    return stored;
  }

  inAdapter(clientId: string): Promise<Payload | undefined> {
    return reaching(() => this.#findInAdapter(clientId));
  }

  /**
   * As `find`, but two kinds of call wait only briefly for the store: one that `isOptional`, as it can do without a TPP,
   * and one for a client that the store has already said is no TPP. The store is still asked about such a client, which
   * may have been imported since.
   */
  forRequest(clientId: string, parse: ParseClient, isOptional: boolean): Promise<StoredClient | undefined> {
    const reading = this.find(clientId, parse);
    const isBrief = isOptional || this.#kinds.get(clientId) === 'unstored';
    return isBrief ? this.#ifPrompt(clientId, reading) : reading;
  }

  /** Whether the adapter had a TPP's record under this id. The host's own `Client.find` must not serve that record. */
  isLeftInAdapter(clientId: string): boolean {
    return this.#kinds.peek(clientId) === 'left';
  }

  /** Notes that the host's own `Client.find` has served a client which the adapter and the store both said they lack. */
  noteUnstored(clientId: string): void {
    if (!this.#kinds.has(clientId)) this.#kinds.set(clientId, 'unstored');
  }

  async #findHosts(clientId: string): Promise<StoredClient | undefined> {
    const payload = await this.inAdapter(clientId);
    return payload && !isTpp(payload) ? { payload, suspended: false } : undefined;
  }

  async #ifPrompt(clientId: string, reading: Promise<StoredClient | undefined>): Promise<StoredClient | undefined> {
    const settled = reading.catch(() => {});
    if (isWithin(this.#stalledAt, STALLED_MS)) return this.#findHosts(clientId);
    if (await finishesWithin(settled, WAIT_MS)) return reading.catch(() => this.#findHosts(clientId));
    this.#stalledAt = Date.now();
    return this.#findHosts(clientId);
  }
}
