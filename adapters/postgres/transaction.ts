import { randomInt } from 'node:crypto';
import type { PoolClient } from 'pg';
import { BEGIN, prepared, type Row, type Statement, sendText } from './batch.ts';

/** How long a write waits for a lock before it gives its connection to another call, and tries again. */
const LOCK_MS = 50;
/** A parameter, or a quoted name that may look like one. */
const PARAMETER = /"[^"]*"|\$(\d+)/g;

/**
 * A write, in two round trips.
 *
 * Postgres runs each message as it arrives, and a statement with parameters is several messages. If the client vanishes
 * between them, Postgres waits for ever with its locks held, and no time limit ends that wait. Plain SQL is one message,
 * but logs and traces would show any token in it. So `opening` puts the values into settings of the transaction, and
 * locks nothing. Then `commit` sends one message, which takes every lock and ends the transaction.
 */
export class Transaction {
  /** The id of an advisory lock that shows other connections that the transaction is still running. */
  readonly #mark = randomInt(2 ** 48 - 1);
  readonly #values: string[] = [];
  readonly #body: string[];

  constructor(statements: Statement[]) {
    this.#body = statements.map(([text, ...values]) => {
      const terms = values.map((value) => this.#termFor(value));
      return text.replace(PARAMETER, (found, number) => terms[number - 1] ?? found);
    });
  }

  /** Only a number, a boolean or nothing is written into the SQL. Anything else becomes SQL of the type `text`. */
  #termFor(value: Statement[number]): string {
    if (value === undefined) return 'null';
    if (Number.isFinite(value) || typeof value === 'bigint' || typeof value === 'boolean') return `(${value})`;
    return `current_setting('obie_dcr.value_${this.#values.push(String(value))}')`;
  }

  /** Postgres ends the transaction if it waits `ms` for `commit`, or for a statement. */
  opening(ms: number): Statement[] {
    const settings = [
      `'statement_timeout', $1`,
      `'idle_in_transaction_session_timeout', $1`,
      `'lock_timeout', '${LOCK_MS}'`,
      ...this.#values.map((_, index) => `'obie_dcr.value_${index + 1}', $${index + 2}`),
    ];
    // A count, so that the values are not sent back.
    const text = prepared(`select num_nulls(${settings.map((each) => `set_config(${each}, true)`)})`);
    return [BEGIN, [text, ms, ...this.#values]];
  }

  /**
   * Gives the rows of the last statement. A paused server runs the message when it wakes, so it is undone unless it
   * reaches its end within `ms` of the opening. Plain SQL cannot raise an error, so that check divides by zero.
   */
  async commit(client: PoolClient, ms: number): Promise<Row[]> {
    const deadline = `select 1 / (clock_timestamp() < now() + interval '${ms} ms')::int`;
    const all = [`select pg_advisory_xact_lock(${this.#mark})`, ...this.#body, deadline, 'commit'];
    return (await sendText(client, all)).at(-3) ?? [];
  }

  /** A query that gives a row unless the transaction is running. */
  get hasEnded(): Statement {
    return ['select 1 where pg_try_advisory_xact_lock_shared($1)', this.#mark];
  }
}
