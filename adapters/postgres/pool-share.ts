import type { Pool, PoolClient } from 'pg';
import { type Row, type Statement, sendBatch } from './batch.ts';
import { isRefusal, isSessionMixUp } from './errors.ts';
import { Lease, type Patience } from './lease.ts';
import { Supply } from './supply.ts';

/** An idle connection counts as dropped if its reply is this much later than the last round trip's. */
const SILENCE_MS = 500;
/** The most of the last round trip that is added, so that time is left to try another connection. */
const LONGEST_TRIP_MS = 700;

type Use = 'read' | 'write';

interface Waiter {
  readonly use: Use;
  resolve(client: PoolClient): void;
  reject(error: unknown): void;
}

const shares = new WeakMap<Pool, PoolShare>();

/**
 * Limits the adapter to half of the host's pool. One of those connections is reserved for reads, because every commit
 * hangs while a synchronous standby is away. A free connection goes to the call that has waited longest.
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
  /** How long the last round trip took, as an estimate of the next. */
  #lastTripMs = 0;
  /** Becomes false if the pool leads to a pooler that does not keep prepared statements. */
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

  /**
   * Takes a connection and sends the statements. If the connection turns out to have been dropped, they are sent again
   * on another, so they must be safe to repeat.
   */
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

  /** One call may always go on, however many connections are stuck. */
  #hasRoom(): boolean {
    const slow = this.#supply.hasSlowOpening ? 1 : 0;
    return this.#busy - slow < Math.max(1, this.#size - this.#lingering - slow);
  }

  /** Gets a connection for the next waiting call. Runs whenever a call starts to wait or a connection comes free. */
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
