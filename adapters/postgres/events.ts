import type { EventLog } from '../../src/storage/contract.ts';
import type { Statement } from './batch.ts';
import type { Connection } from './connection.ts';
import { turn } from './locks.ts';

/** How many more events than it adds one statement may drop. */
const MAX_EXCESS = 200;

/** Each append locks its share, so that the counts are right while old events are trimmed. */
export function postgresEvents(connection: Connection, schema: string): EventLog {
  const events = `${schema}.events`;
  /** The oldest $3 of the events that match, leaving the newest $2. */
  const excess = (match: string): string => `
    select id from ${events} where ${match}
      and id <= (select id from ${events} where ${match} order by id desc offset $2 limit 1)
    order by id limit $3`;
  const INSERT = `
    insert into ${events} (id, share, caller, terms, event)
    select id, $1, caller, terms, json
    from json_to_recordset($2::json) as given (id text, caller text, terms text[], json text)
    on conflict do nothing`;
  const TRIM_CALLERS = `
    delete from ${events} where id = any(array(
      select id from unnest(string_to_array($4, ' ')) as name, lateral (${excess('share = $1 and caller = name')}) as old
      limit $3
    ))`;
  // A subquery, so that the value is looked up once and not for each row.
  const TRIM_SHARE = `delete from ${events} where id = any(array(${excess('share = (select $1)')}))`;

  return {
    async append({ name, size, perCaller }, added) {
      const most = added.length + MAX_EXCESS;
      const callers = [...new Set(added.map(({ caller }) => caller))].join(' ');
      const statements: Statement[] = [
        turn(schema, 'share', name),
        [INSERT, name, JSON.stringify(added)],
        [TRIM_CALLERS, name, perCaller, most, callers],
        [TRIM_SHARE, name, size, most],
      ];
      await connection.write({ subject: `share ${name}`, statements });
    },
    async read(term, before, count) {
      const statement: Statement = [
        `select id, event from ${events}
        where ($1::text is null or terms @> array[$1]) and ($2::text is null or id < $2) order by id desc limit $3`,
        term,
        before,
        count,
      ];
      return (await connection.read(statement)).map(([id = '', json = '']) => ({ id, json }));
    },
  };
}
