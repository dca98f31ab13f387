import { type EventLog, TRIM_STEP } from '../../src/storage/contract.ts';
import type { Connection } from './connection.ts';
import { prepared } from './statement.ts';

/** SQL that adds the events in the JSON list `$1`, for each row of any further table in `beside`. */
export function logging(schema: string, beside = ''): string {
  return `insert into ${schema}.events (id, share, caller, terms, event)
    select id, share, caller, terms, json
    from json_to_recordset($1::json) as given (id text, share text, caller text, terms text[], json text) ${beside}
    on conflict do nothing`;
}

export function postgresEvents(connection: Connection): EventLog {
  const events = `${connection.schema.sql}.events`;
  /** The oldest of the events that match, leaving the newest $2. Those that another instance is dropping are skipped. */
  const excess = (match: string): string => `
    select id from ${events} where ${match}
      and id <= (select id from ${events} where ${match} order by id desc offset $2 limit 1)
    order by id limit ${TRIM_STEP} for update skip locked`;
  const APPEND = prepared(logging(connection.schema.sql));
  const TRIM_CALLERS = {
    text: `delete from ${events} where id = any(array(
      select id from unnest($3::text[]) as name, lateral (${excess('share = $1 and caller = name')}) as old
      limit ${TRIM_STEP}
    ))`,
  };
  // A subquery, so that the value is looked up once and not for each row.
  const TRIM_SHARE = { text: `delete from ${events} where id = any(array(${excess('share = (select $1)')}))` };
  // Not prepared, as the best plan depends on the term.
  const READ = {
    text: `select id, event from ${events}
      where ($1::text is null or terms @> array[$1]) and ($2::text is null or id < $2) order by id desc limit $3`,
  };

  return {
    async append(added) {
      await connection.query(APPEND, JSON.stringify(added));
    },
    async trim({ name, size, perCaller }, callers) {
      await connection.query(TRIM_CALLERS, name, perCaller, callers);
      await connection.query(TRIM_SHARE, name, size);
    },
    async read(term, before, count) {
      return (await connection.query(READ, term, before, count)).map(([id = '', json = '']) => ({ id, json }));
    },
  };
}
