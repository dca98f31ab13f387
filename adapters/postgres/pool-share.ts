import type { Pool, PoolClient } from 'pg';
import { type Row, type Statement, sendBatch } from './batch.ts';
import { isRefusal, isSessionMixUp } from './errors.ts';
import { Lease, type Patience } from './lease.ts';
import { Supply } from './supply.ts';

/** A connection that was idle, and brings nothing for this much longer than is usual, has been dropped. */
const SILENCE_MS = 500;
/** The most that counts as usual, so that time is left for another connection. */
const LONGEST_TRIP_MS = 700;

type Use = 'read' | 'write';

interface Waiter {
  readonly use: Use;
  resolve(client: PoolClient): void;
  reject(error: unknown): void;
}

const shares = new WeakMap<Pool, PoolShare>();

/**
 * Our use of the host's pool: at most half of its connections. Writes leave one of those to reads, as every commit hangs
 * while a synchronous standby is away. A connection goes to the call that has waited longest, whichever asked for it.
 */
export class PoolShare {
  readonly #supply: Supply;
  readonly #size: number;
  readonly #waiting = new Set<Waiter>();
  /** Connections that are lent or on their way. */
  #busy = 0;
  /** Backends that are still in a commit, although their connections have been cut. */
  #lingering = 0;
  /** The writes among the busy and the lingering. */
  #writing = 0;
  /** Stands for what is usual on this link. */
  #lastTripMs = 0;
  /** Until the pool turns out to lead to a pooler that does not keep prepared statements. */
  #mayPrepare = true;

  /** Adapters on one pool have one share between them. */
  static of(pool: Pool): PoolShare {
    const share = shares.get(pool) ?? new PoolShare(pool);
    shares.set(pool, share);
    return share;
  }

  private constructor(pool: Pool) {
    this.#supply = new Supply(pool, () => this.#fetch());
    this.#size = Math.floor(pool.options.max / 2);
  }

  /** Takes a connection, and sends it statements that can be sent again: on another, if that one had been dropped. */
  async begin(use: Use, patience: Patience, statements: () => Statement[]): Promise<[Lease, Row[][]]> {
    for (;;) {
      const client = await this.#take(use, patience);
      const lease = new Lease(client, patience, (backendsEnd) => this.#leave(use, backendsEnd));
      const wasIdle = this.#supply.wasIdle(client);
      const [sentAt, mayPrepare] = [performance.now(), this.#mayPrepare];
      try {
        const silenceMs = wasIdle ? SILENCE_MS + Math.min(this.#lastTripMs, LONGEST_TRIP_MS) : undefined;
        const batch = { statements: statements(), isRead: use === 'read', mayPrepare };
        const results = await lease.ask(() => sendBatch(client, batch), silenceMs);
        this.#lastTripMs = performance.now() - sentAt;
        return [lease, results];
      } catch (error) {
        const mayRetry = wasIdle && !isRefusal(error) && !patience.isOver;
        if (mayRetry && lease.isSilent) this.#supply.noteDropped(client);
        lease.discard();
        if (mayPrepare && isSessionMixUp(error)) this.#mayPrepare = false;
        else if (!mayRetry) throw error;
      }
    }
  }

  #take(use: Use, patience: Patience): Promise<PoolClient> {
    return new Promise((resolve, reject) => {
      if (patience.isOver) throw new Error('no connection came free');
      const waiter = { use, resolve, reject };
      this.#waiting.add(waiter);
      patience.abandon = () => this.#waiting.delete(waiter) && reject(new Error('no connection came free'));
      this.#fetch();
    });
  }

  #next(): Waiter | undefined {
    const mayWrite = this.#writing < Math.max(1, this.#size - 1);
    for (const waiter of this.#waiting) if (mayWrite || waiter.use === 'read') return waiter;
    return undefined;
  }

  /** However many places are stuck, one call may go on. */
  #hasRoom(): boolean {
    const slow = this.#supply.hasSlowOpening ? 1 : 0;
    return this.#busy - slow < Math.max(1, this.#size - this.#lingering - slow);
  }

  /** Is called whenever a call starts to wait, and whenever a place comes free. */
  async #fetch(): Promise<void> {
    if (!this.#hasRoom() || !this.#next()) return;
    this.#busy++;
    const got = await this.#supply.get().then(
      (client) => ({ client, error: undefined }),
      (error) => ({ client: undefined, error }),
    );
    const waiter = got.client || got.error ? this.#next() : undefined;
    if (waiter) this.#waiting.delete(waiter);
    if (waiter && got.client) {
      if (waiter.use === 'write') this.#writing++;
      return waiter.resolve(got.client);
    }
    waiter?.reject(got.error);
    got.client?.release();
    this.#busy--;
    this.#fetch();
  }

  #leave(use: Use, backendsEnd: Promise<unknown> | undefined): void {
    const free = (): void => {
      if (backendsEnd) this.#lingering--;
      if (use === 'write') this.#writing--;
      this.#fetch();
    };
    this.#busy--;
    if (backendsEnd) {
      this.#lingering++;
      backendsEnd.then(free, free);
      this.#fetch();
    } else {
      free();
    }
  }
}
