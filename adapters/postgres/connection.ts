import type { Pool, QueryArrayConfig } from 'pg';
import { inTime, TIMEOUT_MS } from '../../src/storage/failures.ts';
import { codeOf, failure, NO_SUCH_TABLE } from './errors.ts';
import type { Schema } from './schema.ts';
import type { Row, Statement, Value } from './statement.ts';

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

const SWEEP_BATCH = 1000;
/** The pause after a full batch, and otherwise. */
const [BACKLOG_MS, USUAL_MS] = [50, 10_000];

/** Deletes expired rows. Call the result on each use of the adapter: an idle one leaves the pool idle too. */
function sweeper(pool: Pool, schema: string, run: (text: string) => Promise<unknown[]>): () => void {
  // `skip locked` skips the rows that another instance is sweeping, or that a call is renewing.
  const sweeping = (table: string): string => `delete from ${schema}.${table} where key = any(array(
    select key from ${schema}.${table} where expires_at <= now()
    order by expires_at limit ${SWEEP_BATCH} for update skip locked
  )) returning ''`;
  const text = `with records as (${sweeping('records')}), consents as (${sweeping('consents')})
    select * from records union all select * from consents`;
  let isDue = false;

  async function sweep(): Promise<void> {
    const swept = pool.ending ? [] : await run(text).catch(() => []);
    isDue = swept.length >= SWEEP_BATCH;
    if (isDue) setTimeout(sweep, BACKLOG_MS).unref();
  }

  return () => {
    if (!isDue) setTimeout(sweep, USUAL_MS).unref();
    isDue = true;
  };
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
