import { FIRM } from '../../src/domain/parties.ts';
import type { Store } from '../../src/storage/contract.ts';
import { FORMAT, inTime } from '../../src/storage/failures.ts';
import { shown } from '../../src/text.ts';
import type { PostgresServer } from '../postgres/connection.ts';
import { failure } from '../postgres/errors.ts';
import { indexable, type Row, type Value } from '../postgres/statement.ts';
import { type OldRecord, type OldStore, STEP, UNDER_WAY } from './format-1.ts';

/** Dropping a table waits for every reader, such as a backup. */
const TIMEOUT_MS = 60_000;
const NOTE = 'status:';
const NEW_TABLES = ['applications', 'counts', 'statuses', 'consents'];

export function oldPostgres(store: Store, { connection }: PostgresServer): OldStore {
  const { schema } = connection;
  const { sql } = schema;
  const query = (text: string, ...values: Value[]): Promise<Row[]> =>
    connection.send({ text }, values, TIMEOUT_MS).catch((error) => Promise.reject(failure(error)));
  const inspect = (): ReturnType<typeof schema.inspect> => inTime(() => schema.inspect(connection), failure);

  async function* records(prefix: string): AsyncGenerator<OldRecord[]> {
    const text = `select key, value,
        case when isfinite(expires_at) then ceil(extract(epoch from expires_at - now()))::text end
      from ${sql}.records where key > $1 and key < $2 and expires_at > now() order by key limit ${STEP}`;
    // A semicolon is the character after the colon.
    for (let after: string | undefined = prefix; after !== undefined; ) {
      const rows = await query(text, after, `${prefix.slice(0, -1)};`);
      yield rows.map(([key = '', value = '', ttl]) => ({ key, value, ttl: ttl ? Number(ttl) : undefined }));
      after = rows[STEP - 1]?.[0];
    }
  }

  async function checkRights(): Promise<void> {
    const [[mayChange, role, owner] = []] = await query(
      `select (pg_has_role(relowner, 'usage') and has_schema_privilege(relnamespace, 'create'))::text,
          current_user::text, pg_get_userbyid(relowner)::text from pg_catalog.pg_class where oid = $1::regclass`,
      `${sql}.clients`,
    );
    if (mayChange === 'true') return;
    throw new Error(
      `migrate must create and drop tables in the schema ${shown(schema.name)}, and the role ${shown(role)} may not. ` +
        `Connect as their owner, ${shown(owner)}, with the right to create in that schema`,
    );
  }

  /** The bank may have tables of its own in the schema, or views of ours. */
  async function checkRoom(): Promise<void> {
    const { format, present } = await inspect();
    for (const name of NEW_TABLES.filter((each) => format === '1' && present.has(each))) {
      throw new Error(
        `the schema ${shown(schema.name)} has a ${shown(name)} that is not this adapter's, and format 2 needs that name. ` +
          "Rename it, or move the adapter's tables to a schema of their own",
      );
    }
    const [[dependant] = []] = await query(
      `select pg_describe_object(classid, objid, 0) from pg_catalog.pg_depend
      where refobjid = any($1::regclass[]) and refclassid = 'pg_class'::regclass and deptype = 'n'`,
      [`${sql}.clients`, `${sql}.suspensions`],
    );
    if (dependant) throw new Error(`migrate drops the tables clients and suspensions, so first drop ${dependant}`);
  }

  return {
    store,
    name: `Postgres, schema ${shown(schema.name)}`,
    jtiPrefix: 'jti:',
    isShared: false,
    async open() {
      connection.isMigrating = true;
      const [[isReadOnly] = []] = await inTime(() => query(`select current_setting('transaction_read_only')`), failure);
      if (isReadOnly === 'on') throw new Error('Postgres is read-only, as a standby is. Give the pool the primary');
      return (await inspect()).format;
    },
    release() {
      connection.isMigrating = false;
    },
    checkAhead: () => checkRights().then(checkRoom),
    async begin() {
      // The provider's role may not be the one that runs this, so whoever could write before can use the new tables.
      const writers = await query(
        `select distinct case grantee when 0 then 'public' else grantee::regrole::text end
        from pg_catalog.pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        where oid = $1::regclass and privilege_type = 'INSERT'`,
        `${sql}.clients`,
      );
      const grant = `grant select, insert, update, delete on ${schema.tables.join(', ')} to ${writers.join(', ')}`;
      await query([`update ${sql}.format set version = ${UNDER_WAY}`, ...(await inspect()).missing, grant].join(';'));
    },

    clientKeys: async () => (await query(`select client_id from ${sql}.clients order by position`)).map(String),
    async readClients(keys) {
      const text = `select client_id, payload, certificate from ${sql}.clients where client_id = any($1)`;
      const rows = new Map((await query(text, keys)).map((row) => [row[0], row]));
      return keys.map((key) => {
        const [, json, certificate] = rows.get(key) ?? [];
        if (json === undefined) return undefined;
        // A long id was shortened to fit the index.
        const id = indexable(key) === key ? key : JSON.parse(json).client_id;
        return { id, json, certificate: certificate && JSON.parse(certificate) };
      });
    },
    dropClients: async (keys) => void (await query(`delete from ${sql}.clients where client_id = any($1)`, keys)),
    async addClients(clients) {
      const rows = clients.map(({ change: { clientId, revision, software, firm, record }, certificate }) => {
        const client = [indexable(clientId), revision, software, firm, record?.summary, record?.json];
        return [...client, JSON.stringify(certificate), certificate?.expiresAt];
      });
      const columns = rows[0]?.map((_, column) => rows.map((row) => row[column])) ?? [];
      await query(
        `with added as (
          insert into ${sql}.applications
            (client_id, revision, software, firm, summary, payload, certificate, certificate_expires_at)
          select id, revision, software, firm, summary, payload, certificate, to_timestamp(ends)
          from unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::float8[])
            with ordinality as given (id, revision, software, firm, summary, payload, certificate, ends, place)
          order by place
          on conflict do nothing returning software
        )
        insert into ${sql}.counts as old select software, count(*) from added group by software
        on conflict (software) do update set clients = old.clients + excluded.clients`,
        ...columns,
      );
    },

    async statuses() {
      const suspended = new Set((await query(`select software from ${sql}.suspensions`)).map(String));
      const notes = new Map<string, string>();
      // A record lists the suspended firms whose keys differ only in letter case.
      for await (const batch of records(FIRM))
        for (const firm of batch.flatMap(({ value }) => value.split(' '))) if (firm) suspended.add(firm);
      for await (const batch of records(NOTE))
        for (const { key, value } of batch) notes.set(key.slice(NOTE.length), value);
      return { suspended, notes };
    },
    records,
    async rekey(batch) {
      await query(
        `update ${sql}.records as held set key = given.key, value = given.value
        from unnest($1::text[], $2::text[], $3::text[]) as given (old, key, value)
        where held.key = any($1) and held.key = given.old`,
        ...(['from', 'key', 'value'] as const).map((field) => batch.map((record) => record[field])),
      );
    },
    async *takeEvents() {
      for (let batch = await store.events.read(undefined, undefined, STEP); batch.length > 0; ) {
        yield batch;
        batch = await store.events.read(undefined, batch.at(-1)?.id, STEP);
      }
    },
    async finish() {
      const leftOver = [FIRM, NOTE, 'history:status:', 'receipt:'].map((prefix) => `key like '${prefix}%'`);
      await query(`set local statement_timeout = 0;
        drop table if exists ${sql}.clients, ${sql}.suspensions;
        delete from ${sql}.records where ${leftOver.join(' or ')};
        update ${sql}.format set version = ${FORMAT};
        analyze ${sql}.applications, ${sql}.records`);
    },
  };
}
