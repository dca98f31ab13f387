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

  // Inserts in the order of the keys, so that two instances cannot deadlock. Gives the place of each row that was new.
  const ADD = `
    with given as (
      select * from unnest($1::text[], $2::text[], $3::float8[]) with ordinality as given (key, value, ttl, place)
    ), added as (
      insert into ${schema}.records (key, value, expires_at) select key, value, ${expiry('ttl')} from given
      order by key collate "C" on conflict do nothing returning key, value
    )
    select place from given join added using (key, value)`;
  const add = together(MAX_TOGETHER, async (rows: NewRow[]) => {
    const columns = [rows.map(([key]) => indexable(key)), rows.map(([, value]) => value), rows.map(([, , ttl]) => ttl)];
    const added = await connection.write({ statements: [[ADD, ...columns.map(arrayOf)]], isShared: true });
    const places = new Set(added.map(([place]) => Number(place)));
    return rows.map((_, index) => places.has(index + 1));
  });

  /**
   * Writes a key that is nearly always new, in an insert that concurrent calls share. If that does not add the row,
   * `otherwise` runs alone, within the same time limit. Says whether either wrote the row.
   */
  async function addOr(otherwise: string, key: string, value: string, ttl: number | undefined): Promise<boolean> {
    const startedAt = performance.now();
    if (await add([key, value, ttl])) return true;
    const statements: Statement[] = [[`${otherwise} returning 1`, indexable(key), value, ttl]];
    return (await connection.write({ subject: `record ${key}`, statements, startedAt })).length > 0;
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
      const text = `${insert} ${REPLACE}`;
      await (isTokenKey(key) ? addOr(text, key, value, ttl) : write(key, text, value, ttl));
    },
    claim: (key, value, ttl) => addOr(`${insert} ${REPLACE} where ${EXPIRED}`, key, value, ttl),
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
