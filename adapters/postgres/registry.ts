import type { LoggedEvent } from '../../src/domain/audit.ts';
import type { Outcome, Registry } from '../../src/storage/contract.ts';
import { readStoredClient } from '../../src/storage/stored-client.ts';
import type { Connection } from './connection.ts';
import { logging } from './events.ts';
import { indexable, judging, prepared, RACED, type Statement, type Value } from './statement.ts';
import { rowReader } from './together.ts';
import { EXPIRED, expiry, REPLACE } from './values.ts';

/**
 * The verdict is from the statement's snapshot, so each write tests its condition again on the row that it locks. If the
 * counter or the `jti` refuses then, the client has been written already, and the statement must be undone.
 */
function writeIn(schema: string): string {
  const refusal = `case
    when (select step from change) = 1 and (select clients from ${schema}.counts where software = $5) >= $9::bigint
      then 'full'
    when exists (select from ${schema}.records as held where key = $10 and not ${EXPIRED}) then 'replayed' end`;
  return `with stored as (select revision, summary from ${schema}.applications where client_id = $4),
    change as (select ($7::text is not null)::int - (select count(summary)::int from stored) as step),
    ${judging('select revision from stored', refusal)},
    written as (
      insert into ${schema}.applications as old (client_id, revision, software, firm, payload, summary)
      select $4, $2, $5, $6, $7, $8 from verdict where outcome is null
      on conflict (client_id) do update set
        (revision, software, firm, payload, summary) = ($2, $5, $6, $7, $8),
        position = case when old.summary is null then excluded.position else old.position end,
        certificate = case when $7 is not null then old.certificate end,
        certificate_expires_at = case when $7 is not null then old.certificate_expires_at end
      where old.revision = $3 returning 1
    ), counted as (
      insert into ${schema}.counts as old (software, clients) select $5, step from change, written where step <> 0
      on conflict (software) do update set clients = old.clients + excluded.clients
      where excluded.clients < 0 or $9 is null or old.clients < $9 returning 1
    ), used as (
      insert into ${schema}.records as held (key, value, expires_at)
      select $10, '1', ${expiry('$11')} from written where $10 is not null ${REPLACE} where ${EXPIRED} returning 1
    ), logged as (${logging(schema, ', written')})
    select coalesce(outcome, case
      when not exists (select from written) then 'changed'
      when (step = 0 or exists (select from counted)) and ($10 is null or exists (select from used)) then 'written'
      else ${RACED} end)
    from verdict, change`;
}

function setStatusIn(schema: string): string {
  return `with ${judging(`select revision from ${schema}.statuses where party = $4`)},
    written as (
      insert into ${schema}.statuses as old (party, revision, suspended, detail)
      select $4, $2, $5::boolean, $6::text from verdict where outcome is null
      on conflict (party) do update set (revision, suspended, detail) = ($2, $5, $6) where old.revision = $3 returning 1
    ), logged as (${logging(schema, ', written')})
    select coalesce(outcome, (select 'written' from written), 'changed') from verdict`;
}

export function postgresRegistry(connection: Connection): Registry {
  const schema = connection.schema.sql;

  const statusOf = (party: string): string =>
    `(select suspended::int || ' ' || revision from ${schema}.statuses where party = ${party})`;
  const clientRow = rowReader(
    connection,
    `select payload, revision, certificate, ${statusOf('software')} as of_software,
    ${statusOf('firm')} as of_firm from ${schema}.applications where client_id = asked`,
  );
  const statusRow = rowReader(
    connection,
    `select revision, suspended::text, detail from ${schema}.statuses where party = asked`,
  );

  const [WRITE, SET_STATUS] = [prepared(writeIn(schema)), prepared(setStatusIn(schema))];
  const LIST = prepared(`select position::text, extract(epoch from certificate_expires_at)::bigint::text, summary
    from ${schema}.applications as listed where summary is not null and position < $1
    order by listed.position desc limit $2`);
  const SET_CERTIFICATE = prepared(`update ${schema}.applications
    set certificate = $2, certificate_expires_at = to_timestamp($3) where client_id = $1 and summary is not null`);

  async function change(statement: Statement, event: LoggedEvent | undefined, ...values: Value[]): Promise<Outcome> {
    return (await connection.query(statement, JSON.stringify(event ? [event] : []), ...values))[0]?.[0] as Outcome;
  }

  return {
    async find(clientId, parse = JSON.parse) {
      const [json, , certificate, software, firm] = (await clientRow(indexable(clientId))) ?? [];
      return readStoredClient(parse, json, certificate, software, firm);
    },
    async deletion(clientId) {
      const [json, revision] = (await clientRow(indexable(clientId))) ?? [];
      return json === undefined ? revision : undefined;
    },
    write({ clientId, software, firm, record, revision, replaces, limit, once, event }) {
      const client = [indexable(clientId), software, firm, record?.json, record?.summary];
      const conditions = [Number.isSafeInteger(limit) ? limit : undefined, once && indexable(`jti:${once.key}`)];
      return change(WRITE, event, revision, replaces, ...client, ...conditions, once?.ttl);
    },
    async list(before, count) {
      const rows = await connection.query(LIST, Math.min(before ?? Infinity, Number.MAX_SAFE_INTEGER), count);
      return rows.map(([position, end, summary = '']) => ({
        position: Number(position),
        expiresAt: end === undefined ? undefined : Number(end),
        summary,
      }));
    },
    async setCertificate(clientId, certificate) {
      await connection.query(SET_CERTIFICATE, indexable(clientId), JSON.stringify(certificate), certificate.expiresAt);
    },
    async status(party) {
      const [revision, suspended, detail = ''] = (await statusRow(party)) ?? [];
      return revision && { suspended: suspended === 'true', revision, ...JSON.parse(detail) };
    },
    setStatus: (party, { suspended, revision, ...rest }, event) =>
      change(SET_STATUS, event, revision, rest.replaces, party, suspended, JSON.stringify(rest)),
    async suspended() {
      return (await connection.query({ text: `select party from ${schema}.statuses where suspended` })).map(String);
    },
  };
}
