import { type KeyValues, RANK_DIGITS } from '../../src/storage/contract.ts';
import { isTokenKey } from '../../src/storage/model-adapter.ts';
import type { Connection } from './connection.ts';
import { indexable, prepared, type Statement, type Value } from './statement.ts';
import { rowReader, together } from './together.ts';

/** The most rows that concurrent calls add in one statement. */
const MAX_TOGETHER = 100;

/** The SQL for the end of a time to live, given the parameter that holds it. */
export function expiry(ttl: string): string {
  return `coalesce(now() + make_interval(secs => ${ttl}), 'infinity')`;
}

/** Makes an insert into `records as held` replace the row that is there. */
export const REPLACE = 'on conflict (key) do update set value = excluded.value, expires_at = excluded.expires_at';
export const EXPIRED = 'held.expires_at <= now()';

/** A row that has expired is treated as absent, whenever it is swept. */
export function postgresValues(connection: Connection): KeyValues {
  const records = `${connection.schema.sql}.records as held`;
  const insert = `insert into ${records} (key, value, expires_at) values ($1, $2, ${expiry('$3')})`;
  const expected = `key = $1 and not ${EXPIRED} and value = $2`;
  const rank = (row: string): string => `left(${row}.value, ${RANK_DIGITS}) collate "C"`;

  const rowOf = rowReader(connection, `select value from ${records} where key = asked and not ${EXPIRED}`);
  // In the order of the keys, so that two instances cannot deadlock. Gives the place of each row that was new.
  const ADD = prepared(`
    with given as (
      select * from unnest((select $1::text[]), (select $2::text[]), (select $3::float8[]))
        with ordinality as given (key, value, ttl, place)
    ), added as (
      insert into ${records} (key, value, expires_at) select key, value, ${expiry('ttl')} from given
      order by key collate "C" on conflict do nothing returning key, value
    )
    select place::text from given join added using (key, value)`);
  const SET = prepared(`${insert} ${REPLACE}`);
  const CLAIM = prepared(`${insert} ${REPLACE} where ${EXPIRED} returning ''`);
  const HOLD = prepared(`${insert} on conflict (key) do update set
    value = case when ${EXPIRED} then excluded.value else held.value end,
    expires_at = greatest(held.expires_at, excluded.expires_at)
    returning value`);
  const SWAP = prepared(`update ${records} set value = $3 where ${expected} returning ''`);
  const DROP = prepared(`delete from ${records} where ${expected} returning ''`);
  const ADVANCE = prepared(
    `${insert} ${REPLACE} where ${EXPIRED} or ${rank('held')} <= ${rank('excluded')} returning ''`,
  );
  const DELETE = prepared(`delete from ${records} where key = $1`);

  /** Gives the first field that the statement returns, which it does only if it has changed the key's row. */
  async function write(statement: Statement, key: string, ...values: Value[]): Promise<string | undefined> {
    return (await connection.query(statement, indexable(key), ...values))[0]?.[0];
  }

  /** Adds a row if its key is new, and says whether it was. A token request writes two such rows, so calls share this. */
  const add = together(MAX_TOGETHER, async (rows: [key: string, value: string, ttl: number | undefined][]) => {
    const columns = [rows.map(([key]) => indexable(key)), rows.map(([, value]) => value), rows.map(([, , ttl]) => ttl)];
    const places = (await connection.query(ADD, ...columns)).map(Number);
    return rows.map((_, index) => places.includes(index + 1));
  });

  return {
    get: async (key) => (await rowOf(indexable(key)))?.[0],
    async set(key, value, ttl) {
      if (!isTokenKey(key) || !(await add([key, value, ttl]))) await write(SET, key, value, ttl);
    },
    claim: async (key, value, ttl) =>
      (await add([key, value, ttl])) || (await write(CLAIM, key, value, ttl)) !== undefined,
    hold: async (key, value, ttl) => String(await write(HOLD, key, value, ttl)),
    swap: async (key, from, to) =>
      (await (to === undefined ? write(DROP, key, from) : write(SWAP, key, from, to))) !== undefined,
    advance: async (key, value, ttl) => (await write(ADVANCE, key, value, ttl)) !== undefined,
    delete: async (key) => void (await write(DELETE, key)),
  };
}
