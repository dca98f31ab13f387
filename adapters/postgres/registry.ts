import type { Witness } from '../../src/domain/audit.ts';
import { isTpp, MARKER, type Payload, type StoredClient, softwareOf } from '../../src/domain/client.ts';
import { firmOf } from '../../src/domain/parties.ts';
import type { Conditions, KeyValues, Outcome, ParseClient, Registry } from '../../src/storage/contract.ts';
import { searchText } from '../../src/storage/search.ts';
import { firmGroup, hasFirmOf } from '../../src/storage/suspensions.ts';
import { prepared, type Statement } from './batch.ts';
import type { Connection } from './connection.ts';
import { sharedTurn, turn } from './locks.ts';
import { changer, DURABLE } from './receipts.ts';
import { indexable } from './schema.ts';
import { postgresSift } from './sift.ts';
import { firmsOfClient, holdsFirm, postgresSuspensions } from './suspensions.ts';
import { arrayOf, together } from './together.ts';
import { EXPIRED, expiry, REPLACE } from './values.ts';

/** The most clients that one query reads. */
const MAX_TOGETHER = 500;

function writeIn(schema: string): string {
  return `
    given as (
      select $1::text as id, $2::text as payload, $3::text as software, $4::text as revision, $5::text as search,
        $6::text as mode, $7::text as replaces, $8::bigint as most, $9::boolean as heeds_suspension, $10::text as jti
    ), verdict as (
      select case
        when heeds_suspension and (exists (select from ${schema}.suspensions where software = $3)
          or exists (${holdsFirm(schema, '$12', '$13')})) then 'suspended'
        when mode = 'register' and stored.client_id is not null then 'taken'
        when mode = 'register' and most is not null
          and most <= (select count(*) from (select from ${schema}.clients where software = $3 limit $8) as counted)
          then 'full'
        when mode = 'update' and stored.software is null then 'gone'
        when mode = 'update' and stored.revision <> replaces then 'changed'
      end as refusal
      from given left join ${schema}.clients as stored on stored.client_id = $1
    ), used as (
      insert into ${schema}.records as held (key, value, expires_at)
      select jti, '1', ${expiry('$11')} from given, verdict where refusal is null and jti is not null
      ${REPLACE} where ${EXPIRED} returning 1
    ), written as (
      insert into ${schema}.clients as stored (client_id, payload, software, revision, search)
      select id, payload, software, revision, search from given, verdict
      where refusal is null and (jti is null or exists (select from used))
      on conflict (client_id) do update set
        payload = excluded.payload, software = excluded.software, revision = excluded.revision, search = excluded.search,
        position = case when stored.software is null then excluded.position else stored.position end,
        certificate = case when excluded.software is not null then stored.certificate end,
        certificate_expires_at = case when excluded.software is not null then stored.certificate_expires_at end
      returning 1
    ), done as (select coalesce(refusal, (select 'written' from written), 'replayed') as outcome from verdict)`;
}

/** A write locks the client, the software and then the firm, so that its conditions still hold when it commits. */
export function postgresRegistry(connection: Connection, schema: string, values: KeyValues): Registry {
  const WRITE = writeIn(schema);
  const change = changer(connection, schema);

  const FIND = prepared(`
    select found.* from unnest($1::text[]) with ordinality as ids (asked, place) left join lateral (
      select payload, certificate, (select 1 from ${schema}.suspensions where software = clients.software),
        (${firmsOfClient(schema)})
      from ${schema}.clients where client_id = asked limit 1
    ) as found on true order by place`);
  const rowOf = together(MAX_TOGETHER, (ids: string[]) => connection.lookUp([FIND, arrayOf(ids)]));

  async function find(clientId: string, parse: ParseClient = JSON.parse): Promise<StoredClient | undefined> {
    const [json, used, suspended, firms] = (await rowOf(indexable(clientId))) ?? [];
    if (json === undefined) return undefined;
    const payload = parse(json);
    return {
      payload,
      suspended: suspended !== undefined || hasFirmOf(payload, firms?.split(' ') ?? []),
      ...(used && { certificate: JSON.parse(used) }),
    };
  }

  async function write(
    clientId: string,
    payload: Payload,
    conditions?: Conditions,
    witness?: Witness,
  ): Promise<Outcome> {
    const mode = conditions ? (conditions.replaces === undefined ? 'register' : 'update') : 'put';
    const { replaces, limit, once, evenIfSuspended = mode === 'put' } = conditions ?? {};
    const [software, firm, revision, search] = isTpp(payload)
      ? [softwareOf(payload), firmOf(payload), payload[MARKER].revision, searchText(payload)]
      : [];
    const group = firm && firmGroup(firm);
    const row = [indexable(clientId), JSON.stringify(payload), software, revision, search];
    const tests = [mode, replaces, Number.isSafeInteger(limit) ? limit : undefined, !evenIfSuspended];
    const steps: Statement = [WRITE, ...row, ...tests, once && indexable(`jti:${once.key}`), once?.ttl, group, firm];
    const before = [DURABLE, turn(schema, 'client', clientId)];
    if (software && group) before.push(turn(schema, 'software', software), sharedTurn(schema, 'firm', group));
    const subject = software ? `software ${software}` : `client ${clientId}`;
    return (await change({ subject, before, steps }, witness)) as Outcome;
  }

  return {
    find,
    write: (client, conditions, witness) => write(client.client_id, client, conditions, witness),
    async put(clientId, payload) {
      await write(clientId, payload);
    },
    async remove(clientId, witness) {
      const text = `deleted as (delete from ${schema}.clients where client_id = $1 returning 1),
        done as (select 'written' as outcome from deleted)`;
      const before = [DURABLE, turn(schema, 'client', clientId)];
      const steps: Statement = [text, indexable(clientId)];
      return (await change({ subject: `client ${clientId}`, before, steps }, witness)) === 'written';
    },
    index: {
      sift: postgresSift(connection, schema),
      async setCertificate(clientId, certificate) {
        const text = `update ${schema}.clients set certificate = $2, certificate_expires_at = to_timestamp($3)
          where client_id = $1 and software is not null returning 1`;
        const statement: Statement = [text, indexable(clientId), JSON.stringify(certificate), certificate.expiresAt];
        return (await connection.write({ statements: [statement] })).length > 0;
      },
      ...postgresSuspensions(connection, schema, values),
    },
  };
}
