import { type KeyValues, RANK_DIGITS } from '../../src/storage/contract.ts';
import { isTokenKey } from '../../src/storage/records.ts';
import { prepared, type Row, type Statement } from './batch.ts';
import type { Connection } from './connection.ts';
import { changer } from './receipts.ts';
import { indexable } from './schema.ts';
import { arrayOf, together } from './together.ts';

/**
 * The most characters that a write sends back. Postgres holds its locks while it sends, and a client that has vanished
 * takes no more than the network's buffers do.
 */
const MAX_REPLY = 1000;
/** The most rows that concurrent calls read or write in one statement. */
const MAX_TOGETHER = 100;

type NewRow = [key: string, value: string, ttl: number | undefined];

/** The SQL for the end of a time to live, given the parameter that holds it. */
export function expiry(ttl: string): string {
  return `coalesce(now() + make_interval(secs => ${ttl}), 'infinity')`;
}

/** Makes an insert into `records as held` replace the row that is there. */
export const REPLACE = 'on conflict (key) do update set value = excluded.value, expires_at = excluded.expires_at';
export const EXPIRED = 'held.expires_at <= now()';

/** A row that has expired is treated as absent, whenever it is swept. */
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

  const GET = prepared(`
    select (select value from ${records} where key = asked and not ${EXPIRED})
    from unnest($1::text[]) with ordinality as keys (asked, place) order by place`);
  const get = together(MAX_TOGETHER, async (keys: string[]) =>
    (await connection.lookUp([GET, arrayOf(keys.map(indexable))])).map(([value]) => value),
  );

  // In the order of their keys, so that two instances cannot deadlock.
  const ADD = `
    insert into ${schema}.records (key, value, expires_at)
    select key, value, ${expiry('ttl')} from unnest($1::text[], $2::text[], $3::float8[]) as given (key, value, ttl)
    order by key collate "C" on conflict do nothing returning 1`;
  /**
   * For a key that is nearly always new. It changes no row, so no row's lock holds up the calls that share it. If any
   * key was there, each call gets false, and must write its row alone.
   */
  const add = together(MAX_TOGETHER, async (rows: NewRow[]) => {
    const columns = [rows.map(([key]) => indexable(key)), rows.map(([, value]) => value), rows.map(([, , ttl]) => ttl)];
    const added = await connection.write({ statements: [[ADD, ...columns.map(arrayOf)]] });
    return rows.map(() => added.length === rows.length);
  });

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
      if (isTokenKey(key) && (await add([key, value, ttl]))) return;
      await change(key, `${insert} ${REPLACE}`, value, ttl);
    },
    claim: async (key, value, ttl) =>
      (await add([key, value, ttl])) ||
      change(key, `${insert} ${REPLACE} where ${EXPIRED} or held.value = $2`, value, ttl),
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
