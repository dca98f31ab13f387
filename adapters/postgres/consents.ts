import type { ConsentTable, Outcome } from '../../src/storage/contract.ts';
import type { Connection } from './connection.ts';
import { judging, prepared, type Row } from './statement.ts';
import { rowReader } from './together.ts';

const PAGE = 500;

/** A record counts until it is swept. */
export function postgresConsents(connection: Connection): ConsentTable {
  const table = `${connection.schema.sql}.consents`;
  const rowOf = rowReader(connection, `select record from ${table} where key = asked`);
  const WRITE = prepared(`with ${judging(`select revision from ${table} where key = $1`)},
    written as (
      insert into ${table} as old (key, revision, record, expires_at)
      select $1, $2, $4::text, to_timestamp($5) from verdict where outcome is null
      on conflict (key) do update set (revision, record, expires_at) = ($2, $4, excluded.expires_at)
      where old.revision = $3 returning 1
    )
    select coalesce(outcome, (select 'written' from written), 'changed') from verdict`);
  const LIST = prepared(`select key, record from ${table} where key > $1 order by key limit ${PAGE}`);

  return {
    find: async (key) => (await rowOf(key))?.[0],
    write: async ({ key, revision, replaces, json, keptUntil }) =>
      (await connection.query(WRITE, key, revision, replaces, json, keptUntil))[0]?.[0] as Outcome,
    async *all() {
      let rows: Row[] = [];
      do {
        rows = await connection.query(LIST, rows.at(-1)?.[0] ?? '');
        yield* rows.map(([, record = '']) => record);
      } while (rows.length > 0);
    },
  };
}
