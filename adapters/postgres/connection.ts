import type { Pool, QueryArrayConfig } from 'pg';
import { inTime, TIMEOUT_MS } from '../../src/storage/failures.ts';
import { codeOf, failure, NO_SUCH_TABLE } from './errors.ts';
import type { Schema } from './schema.ts';
import type { Row, Statement, Value } from './statement.ts';
import { sweeper } from './sweeper.ts';

/** What `migrate` needs. */
export interface PostgresServer {
  readonly system: 'Postgres';
  readonly connection: Connection;
}

/** The pool keeps each query until it has a connection, although its caller has gone. */
const MAX_WAITING = 10_000;
/** A prepared statement is unknown, or is there already: a pooler has handed us another session. */
const SESSION_MIX_UPS = ['26000', '42P05'];
/** The statement lost a race and was undone: by `RACED`, by a stricter isolation level, or as a deadlock. */
const RACES = ['22P02', '40001', '40P01'];

const AS_TEXT = { getTypeParser: () => String };

/** Postgres's text cannot hold U+0000, so that and U+0001 are each written as U+0001 and a digit. */
function escaped(value: Value): unknown {
  if (Array.isArray(value)) return value.map(escaped);
  return value === undefined ? null : String(value).replaceAll('\x01', '\x011').replaceAll('\0', '\x010');
}

function unescaped(field: string | null): string | undefined {
  return field?.includes('\x01') ? field.replaceAll('\x010', '\0').replaceAll('\x011', '\x01') : (field ?? undefined);
}

/** Every query goes through here, to get a time limit, the tables and an error that is safe to log. */
export class Connection {
  readonly pool: Pool;
  readonly schema: Schema;
  /** Set by `migrate`, which reads the format itself. */
  isMigrating = false;
  readonly #noteUse: () => void;
  #ready: Promise<void> | undefined;
  #mayPrepare = true;

  constructor(pool: Pool, schema: Schema) {
    this.pool = pool;
    this.schema = schema;
    this.#noteUse = sweeper(pool, schema.sql, (text) => this.send({ text }));
  }

  /** One statement, as a transaction of its own. */
  query(statement: Statement, ...values: Value[]): Promise<Row[]> {
    return inTime(async (isOver) => {
      if (!this.isMigrating) {
        await this.#setUp();
        this.#noteUse();
      }
      if (this.pool.waitingCount > MAX_WAITING) throw new Error('too many queries are waiting for a connection');
      for (;;) {
        try {
          return await this.send(statement, values);
        } catch (error) {
          const code = codeOf(error) ?? '';
          if (code === NO_SUCH_TABLE) this.#ready = undefined;
          if (SESSION_MIX_UPS.includes(code)) this.#mayPrepare = false;
          if (isOver() || ![...SESSION_MIX_UPS, ...RACES].includes(code)) throw error;
        }
      }
    }, failure);
  }

  /** As `query`, with pg's own errors, and no set-up. pg closes a connection whose query has failed or timed out. */
  async send({ text, name }: Statement, values: Value[] = [], timeoutMs = TIMEOUT_MS): Promise<Row[]> {
    const config: QueryArrayConfig & { query_timeout: number } = {
      text,
      name: this.#mayPrepare ? name : undefined,
      values: values.map(escaped),
      rowMode: 'array',
      types: AS_TEXT,
      query_timeout: timeoutMs,
    };
    // Text with several statements gives a list of results, and no rows.
    const { rows = [] } = await this.pool.query<(string | null)[]>(config);
    return rows.map((row) => row.map(unescaped));
  }

  #setUp(): Promise<void> {
    this.#ready ??= inTime(() => this.schema.setUp(this), failure).catch((error) => {
      this.#ready = undefined;
      throw error;
    });
    return this.#ready;
  }
}
