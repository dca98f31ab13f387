import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import { warn } from '../../src/start-up.ts';
import { messageOf } from '../../src/text.ts';
import { cut, drop } from './lease.ts';

/** How long a connection may take to open. One at a time may take longer, as when the database wakes from sleep. */
const [OPEN_MS, SLOW_OPEN_MS] = [2000, 10_000];
const WATCH_MS = 100;

/** Gets connections from the host's pool. It skips those that never open, and those that a firewall has dropped. */
export class Supply {
  readonly #pool: Pool;
  readonly #onSlow: () => void;
  readonly #new = new WeakSet<PoolClient>();
  readonly #idleSince = new WeakMap<PoolClient, number>();
  #droppedUpTo = -Infinity;
  #slowOpening: PoolClient | undefined;

  /** `onSlow` is told when `hasSlowOpening` becomes true. */
  constructor(pool: Pool, onSlow: () => void) {
    this.#pool = pool;
    this.#onSlow = onSlow;
    pool.on('connect', (client) => this.#new.add(client));
    pool.on('release', (_error, client) => {
      this.#new.delete(client);
      this.#idleSince.set(client, performance.now());
    });
    // With no listener, a restart of Postgres would end the process through a connection that we left idle.
    pool.on('error', (error) => {
      if (pool.listenerCount('error') === 1) warn(`Postgres closed an idle connection: ${messageOf(error)}`);
    });
  }

  get hasSlowOpening(): boolean {
    return this.#slowOpening !== undefined;
  }

  /** Whether the connection has been idle in the pool, where a firewall may have dropped it. */
  wasIdle(client: PoolClient): boolean {
    return !this.#new.has(client);
  }

  /**
   * Call this before the connection's release. Every connection that has been idle as long then counts as dropped too.
   */
  noteDropped(client: PoolClient): void {
    this.#droppedUpTo = Math.max(this.#droppedUpTo, this.#idleSince.get(client) ?? 0);
  }

  /** Returns nothing if it gave up on a connection. The caller should then ask again. */
  async get(): Promise<PoolClient | undefined> {
    const pool = this.#pool;
    // Lets the pool serve its queue first, so that `connect` below shows at once whether it opens a new connection.
    if (pool.idleCount > 0 && pool.idleCount <= pool.waitingCount) await nextTurn();
    const before = pool.totalCount;
    const connecting = pool.connect();
    const opened: PoolClient | undefined = pool.totalCount > before ? Reflect.get(pool, '_clients')?.at(-1) : undefined;
    if (opened) return this.#watch(opened, connecting);

    const client = await connecting;
    if (!this.wasIdle(client) || (this.#idleSince.get(client) ?? 0) > this.#droppedUpTo) return client;
    drop(client);
    return undefined;
  }

  /**
   * Unless the host has set `connectionTimeoutMillis`, a pool waits for ever on a server that accepts and says nothing.
   * It has no call to give up, so we cut the client that it opened for us.
   */
  async #watch(opened: PoolClient, connecting: Promise<PoolClient>): Promise<PoolClient | undefined> {
    let hasGivenUp = false;
    const startedAt = performance.now();
    const timer = setInterval(() => {
      const age = performance.now() - startedAt;
      if (age >= OPEN_MS && !this.#slowOpening) {
        this.#slowOpening = opened;
        this.#onSlow();
      }
      // `pool.end` waits for a connection that is opening.
      hasGivenUp ||= this.#pool.ending || age >= (this.#slowOpening === opened ? SLOW_OPEN_MS : OPEN_MS);
      if (hasGivenUp) cut(opened);
    }, WATCH_MS);
    try {
      return await connecting;
    } catch (error) {
      if (hasGivenUp) return undefined;
      throw error;
    } finally {
      clearInterval(timer);
      if (this.#slowOpening === opened) this.#slowOpening = undefined;
    }
  }
}
