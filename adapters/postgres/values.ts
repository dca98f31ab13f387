import { type KeyValues, RANK_DIGITS } from '../../src/storage/contract.ts';
import type { Row, Statement } from './batch.ts';
import type { Connection } from './connection.ts';
import { changer } from './receipts.ts';
import { indexable } from './schema.ts';

/**
 * The most characters that a write sends back. Postgres holds its locks while it sends, and a client that has vanished
 * takes no more than the network's buffers do.
 */
const MAX_REPLY = 1000;

/** The SQL for the end of a time to live, given the parameter that holds it. */
export function expiry(ttl: string): string {
  return `coalesce(now() + make_interval(secs => ${ttl}), 'infinity')`;
}

/** Makes an insert into `records as held` replace the row that is there. */
export const REPLACE = 'on conflict (key) do update set value = excluded.value, expires_at = excluded.expires_at';
export const EXPIRED = 'held.expires_at <= now()';

/** Each call is one statement on one row. A row that has expired is treated as absent, whenever it is swept. */
export function postgresValues(connection: Connection, schema: string): KeyValues {
  const records = `${schema}.records as held`;
  const insert = `insert into ${records} (key, value, expires_at) values ($1, $2, ${expiry('$3')})`;
  const live = `key = $1 and not ${EXPIRED}`;
  const rank = (row: string): string => `left(${row}.value, ${RANK_DIGITS}) collate "C"`;

  const withReceipt = changer(connection, schema);

  function write(key: string, ...[text, ...values]: Statement): Promise<Row[]> {
    return connection.write({ subject: `record ${key}`, statements: [[text, indexable(key), ...values]] });
  }

  /** Whether the statement changed a row. */
  async function change(key: string, ...[text, ...values]: Statement): Promise<boolean> {
    return (await write(key, `${text} returning 1`, ...values)).length > 0;
  }

  async function get(key: string): Promise<string | undefined> {
    return (await connection.read([`select value from ${records} where ${live}`, indexable(key)]))[0]?.[0];
  }

  async function hold(key: string, value: string, ttl: number | undefined): Promise<string> {
    const text = `${insert} on conflict (key) do update set
      value = case when ${EXPIRED} then excluded.value else held.value end,
      expires_at = greatest(held.expires_at, excluded.expires_at)
      returning value = $2, case when length(value) <= ${MAX_REPLY} then value end`;
    const [isOurs, held] = (await write(key, text, value, ttl))[0] ?? [];
    return isOurs === 't' ? value : (held ?? (await get(key)) ?? hold(key, value, ttl));
  }

  return {
    get,
    async set(key, value, ttl) {
      await change(key, `${insert} ${REPLACE}`, value, ttl);
    },
    claim: (key, value, ttl) => change(key, `${insert} ${REPLACE} where ${EXPIRED}`, value, ttl),
    hold,
    swap: (key, expected, next) =>
      next === undefined
        ? change(key, `delete from ${records} where ${live} and value = $2`, expected)
        : change(key, `update ${records} set value = $3 where ${live} and value = $2`, expected, next),
    advance: (key, value, ttl) =>
      change(key, `${insert} ${REPLACE} where ${EXPIRED} or ${rank('held')} <= ${rank('excluded')}`, value, ttl),
    async delete(key, witness) {
      const text = `delete from ${records} where key = $1`;
      const steps: Statement = [`deleted as (${text}), done as (select 'written' as outcome)`, indexable(key)];
      await (witness ? withReceipt({ subject: `record ${key}`, steps }, witness) : write(key, text));
    },
  };
}
