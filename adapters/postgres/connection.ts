import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool } from 'pg';
import { REPLY_MS, TIMEOUT_MS } from '../../src/storage/failures.ts';
import { keepAsking, pause } from '../../src/storage/receipts.ts';
import { takingTurns } from '../../src/storage/turns.ts';
import { prepared, type Row, type Statement } from './batch.ts';
import { codeOf, failure, isRefusal, LOCKED, NO_SUCH_TABLE } from './errors.ts';
import type { Patience } from './lease.ts';
import { PoolShare } from './pool-share.ts';
import type { Schema } from './schema.ts';
import { Transaction } from './transaction.ts';

/** The longest pause before a write tries again for a lock. */
const LOCK_PAUSE_MS = 100;
/** Postgres itself stops the next statement after $1 ms, as it does not notice that a waiting caller has gone. */
const TIME_LIMIT = prepared(`select set_config('statement_timeout', $1, true)`);
/** Settings for `lookUp`. Its first plan is reused, so it must use the indexes even if the tables were tiny then. */
const LOOK_UP = prepared(
  `${TIME_LIMIT}, set_config('plan_cache_mode', 'force_generic_plan', true), set_config('enable_seqscan', 'off', true)`,
);

interface Attempt extends Patience {
  /** On our clock, when Postgres must have finished. */
  readonly lastMoment: number;
}

export interface Write {
  readonly statements: Statement[];
  /** Names what the write locks. Writes with the same subject queue in this process, and hold no connection meanwhile. */
  readonly subject?: string;
  /** Whether the connection goes back to the pool. */
  readonly keep?: boolean;
  /**
   * Set where several calls share the write. If Postgres refuses it, the write gives no rows and is not retried. Each
   * call can then write alone, so that one call's lock or bad value does not fail the others.
   */
  readonly isShared?: boolean;
  /** When the time limit began, by `performance.now()`. Default: now. */
  readonly startedAt?: number;
  /** A query that is run if the commit gets no reply. It gives the write's rows if it took effect, and otherwise none. */
  readonly receipt?: Statement;
  /** Receives the real outcome, which may be known only long after the call has timed out. */
  follow?(result: Promise<Row[]>): void;
}

function msLeft({ lastMoment }: Attempt): number {
  return Math.max(1, Math.floor(lastMoment - performance.now()));
}

function inTime<T>(work: (attempt: Attempt) => Promise<T>, startedAt?: number): Promise<T> {
  const now = performance.now();
  const limitMs = TIMEOUT_MS - Math.floor(now - (startedAt ?? now));
  const attempt: Attempt = { isOver: false, lastMoment: now + limitMs - REPLY_MS };
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => {
        attempt.isOver = true;
        attempt.abandon?.();
        reject(failure(`no connection or no reply within ${TIMEOUT_MS} ms`));
      },
      Math.max(limitMs, 1),
    );
    work(attempt)
      .then(resolve, (error) => reject(failure(error)))
      .finally(() => clearTimeout(timer));
  });
}

/** Every query goes through here, to get a time limit, the tables and an error that is safe to log. */
export class Connection {
  readonly #pool: Pool;
  readonly #share: PoolShare;
  readonly #schema: Schema;
  readonly #onUse: () => void;
  readonly #inTurn = takingTurns();
  #ready: Promise<void> | undefined;

  /** `onUse` is called for each read and write, except those of `tidy`. */
  constructor(pool: Pool, schema: Schema, onUse: () => void) {
    this.#pool = pool;
    this.#share = PoolShare.of(pool);
    this.#schema = schema;
    this.#onUse = onUse;
  }

  read(statement: Statement): Promise<Row[]> {
    this.#onUse();
    return this.#withTables((attempt) => this.#read(attempt, statement));
  }

  /** A read by primary keys, whose text is `prepared`. */
  lookUp(statement: Statement): Promise<Row[]> {
    this.#onUse();
    return this.#withTables((attempt) => this.#read(attempt, statement, LOOK_UP));
  }

  /** Runs the statements whole or not at all, and gives the rows of the last. */
  write(write: Write): Promise<Row[]> {
    this.#onUse();
    return this.tidy(write);
  }

  /** A write for the sweeper. It does not call `onUse`. */
  tidy(write: Write): Promise<Row[]> {
    return this.#withTables((attempt) => {
      const result = this.#write(attempt, write);
      write.follow?.(result);
      return result;
    }, write.startedAt);
  }

  absence(): Promise<string | undefined> {
    return inTime((attempt) => this.#schema.absence((statement) => this.#read(attempt, statement)));
  }

  #withTables(work: (attempt: Attempt) => Promise<Row[]>, startedAt?: number): Promise<Row[]> {
    return inTime(async (attempt) => {
      await this.#setUp();
      try {
        return await work(attempt);
      } catch (error) {
        if (codeOf(error) === NO_SUCH_TABLE) this.#ready = undefined;
        throw error;
      }
    }, startedAt);
  }

  #setUp(): Promise<void> {
    this.#ready ??= inTime((attempt) =>
      this.#schema.setUp({
        read: (statement) => this.#read(attempt, statement),
        write: (statements) => this.#write(attempt, { statements }),
      }),
    ).catch((error) => {
      this.#ready = undefined;
      throw error;
    });
    return this.#ready;
  }

  async #read(attempt: Attempt, statement: Statement, settings = TIME_LIMIT): Promise<Row[]> {
    const statements = (): Statement[] => [[settings, msLeft(attempt)], statement];
    const [lease, results] = await this.#share.begin('read', attempt, statements);
    lease.giveBack();
    return results[1] ?? [];
  }

  async #write(attempt: Attempt, write: Write): Promise<Row[]> {
    const { statements, subject, receipt } = write;
    const transaction = new Transaction(statements);
    const result = await this.#inTurn(subject, () => this.#commit(attempt, transaction, write));
    if (Array.isArray(result)) return result;
    // The message may still be on its way, so nothing is certain before its deadline.
    await sleep(msLeft(attempt));
    if (receipt) {
      await this.#ended(transaction);
      const rows = await this.#insist(receipt);
      if (rows.length > 0) return rows;
    }
    throw result.doubt;
  }

  /** Returns the error as `doubt` if the commit was sent but got no reply, so that its outcome is unknown. */
  async #commit(
    attempt: Attempt,
    transaction: Transaction,
    { keep, isShared }: Write,
  ): Promise<Row[] | { doubt: unknown }> {
    for (;;) {
      const [lease] = await this.#share.begin('write', attempt, () => transaction.opening(msLeft(attempt)));
      let refusal: unknown;
      try {
        const rows = await lease.ask((client) => transaction.commit(client, msLeft(attempt)));
        lease.giveBack(keep);
        return rows;
      } catch (error) {
        if (!isRefusal(error)) {
          // Closing the connection does not end a backend that waits for a standby.
          lease.discard(this.#ended(transaction));
          return { doubt: error };
        }
        refusal = error;
      }
      if (!(isShared || codeOf(refusal) === LOCKED) || msLeft(attempt) < 2 * LOCK_PAUSE_MS) {
        lease.discard();
        throw refusal;
      }
      await lease
        .ask((client) => client.query('rollback'))
        .then(
          () => lease.giveBack(),
          () => lease.discard(),
        );
      if (isShared) return [];
      await sleep(Math.random() * LOCK_PAUSE_MS);
    }
  }

  async #ended(transaction: Transaction): Promise<void> {
    while ((await this.#insist(transaction.hasEnded)).length === 0) await pause();
  }

  /** Reads until Postgres answers, however long that takes. */
  #insist(statement: Statement): Promise<Row[]> {
    const ask = (): Promise<Row[]> => inTime((attempt) => this.#read(attempt, statement));
    return keepAsking(ask, () => this.#pool.ending);
  }
}
