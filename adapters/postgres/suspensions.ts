import { FIRM, isFirm } from '../../src/domain/parties.ts';
import type { Index, KeyValues } from '../../src/storage/contract.ts';
import { firmGroup } from '../../src/storage/suspensions.ts';
import type { Statement } from './batch.ts';
import type { Connection } from './connection.ts';
import { turn } from './locks.ts';
import { changer, DURABLE } from './receipts.ts';
import { REPLACE } from './values.ts';

// Firms and notes are rows of `records` that never expire. An earlier release takes every row of `suspensions` for a
// software, and a bank's role may not be allowed to make a new table. A group's row lists its suspended firms, with spaces.

const noteKey = (party: string): string => `status:${party}`;

/** A query that gives a row if a firm is suspended, from the SQL for its group and for its key. */
export function holdsFirm(schema: string, group: string, firm: string): string {
  return `select 1 from ${schema}.records where key = ${group} and ${firm} = any(string_to_array(value, ' '))`;
}

/** A subquery of `clients` for the suspended firms in a client's group. The fourth field of `search` is the firm's id. */
export function firmsOfClient(schema: string): string {
  return `select value from ${schema}.records
    where key = '${FIRM}' || split_part(clients.software, ':', 1) || ':' || split_part(clients.search, chr(9), 4)`;
}

/** $1 is the party, $2 whether it is suspended, $3 to $5 its note's key, text and condition, and $6 a firm's group. */
function changesIn(schema: string): Record<'software' | 'firm', string> {
  const put = `insert into ${schema}.records (key, value, expires_at)`;
  const noted = `
    done as (
      select 'written' as outcome
      where $5::text is null or $5 = coalesce((select value from ${schema}.records where key = $3), '')
    ), noted as (${put} select $3, $4, 'infinity' from done ${REPLACE})`;
  return {
    software: `${noted},
      added as (insert into ${schema}.suspensions (software) select $1 from done where $2 on conflict do nothing),
      removed as (delete from ${schema}.suspensions where software = $1 and not $2 and exists (select from done))`,
    firm: `${noted},
      others as (select array_remove(string_to_array(value, ' '), $1) as firms from ${schema}.records where key = $6),
      listed as (
        ${put} select $6, array_to_string(array_append((select firms from others), case when $2 then $1 end), ' '), 'infinity'
        from done ${REPLACE}
      )`,
  };
}

export function postgresSuspensions(
  connection: Connection,
  schema: string,
  values: KeyValues,
): Pick<Index, 'setSuspended' | 'isSuspended' | 'statusNote' | 'suspensions'> {
  const CHANGES = changesIn(schema);
  const change = changer(connection, schema);
  return {
    async setSuspended(party, isSuspended, witness, { text, replaces } = { text: '' }) {
      const [kind, name] = isFirm(party) ? (['firm', firmGroup(party)] as const) : (['software', party] as const);
      const steps: Statement = [CHANGES[kind], party, isSuspended, noteKey(party), text, replaces, name];
      const before = [DURABLE, turn(schema, kind, name)];
      return (await change({ subject: `${kind} ${name}`, before, steps }, witness)) === 'written';
    },
    async isSuspended(party) {
      const statement: Statement = isFirm(party)
        ? [holdsFirm(schema, '$1', '$2'), firmGroup(party), party]
        : [`select 1 from ${schema}.suspensions where software = $1`, party];
      return (await connection.read(statement)).length > 0;
    },
    statusNote: async (party) => (await values.get(noteKey(party))) ?? '',
    async suspensions() {
      const text = `select software from ${schema}.suspensions
        union all select unnest(string_to_array(value, ' ')) from ${schema}.records where key like '${FIRM}%'`;
      return (await connection.read([text])).map(String);
    },
  };
}
