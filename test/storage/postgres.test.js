import { randomUUID } from 'node:crypto';
import { mock } from 'node:test';
import { inspect } from 'node:util';
import { expect } from 'chai';
import pg from 'pg';
import NativeQuery from 'pg/lib/native/query';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startBank, warningsOf } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, launch, rejection } from '../support/cleanup.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { storedClient } from '../support/records.js';
import { startRelay } from '../support/relay.js';
import { expectQuick503, startTroubledBank } from '../support/trouble.js';

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));

describe('the Postgres adapter', () => {
  for (const [says, make] of [
    ['needs a Pool', () => postgresAdapter('postgres://127.0.0.1')],
    ['not a Client', () => postgresAdapter(new pg.Client())],
    ['must be an object', () => postgresAdapter(new pg.Pool(), 'bank')],
    ['no option prefix', () => postgresAdapter(new pg.Pool(), { prefix: 'a' })],
    ['1 to 63', () => postgresAdapter(new pg.Pool(), { schema: 'a'.repeat(64) })],
    // pg's native client loads only with its addon, and this is its query class.
    ['pg-native', () => postgresAdapter(new pg.Pool({ Client: Object.assign(class {}, { Query: NativeQuery }) }))],
    ['binary and pipeline', () => postgresAdapter(new pg.Pool({ binary: true, pipeline: true }))],
    ['pg_', () => postgresAdapter(new pg.Pool(), { schema: 'pg_bank' })],
  ]) {
    it(`stops start-up with "${says}"`, () => expect(make).to.throw(TypeError, says));
  }

  describe('on a server', () => {
    let server, admin, schema;
    before(async function () {
      needs(this, 'postgres');
      server = await startPostgres();
      admin = server.connect();
    });
    after(() => server?.stop());
    beforeEach(() => {
      schema = `s${randomUUID().slice(0, 8)}`;
    });
    const open = (pool = admin) => ownStore(postgresAdapter(pool, { schema }));
    const column = async (text) => (await admin.query({ text, rowMode: 'array' })).rows.flat();

    it('makes its tables once when instances start together, under any name', async () => {
      schema = 'Bank "A"; $1';
      const outcomes = await times(8, () => open(server.connect()).registry.write(storedClient(), {}));
      expect(outcomes).to.deep.equal(Array(8).fill('written'));
      expect(await column('select version from "Bank ""A""; $1".format')).to.deep.equal([1]);
    });

    it('gives a role that may not create tables the SQL for its administrator, and then works', async () => {
      await admin.query('create role "bank app" login');
      const { registry, values } = open(server.connect({ user: 'bank app' }));
      let refusal;
      const warnings = await warningsOf(async () => {
        await rejection(registry.find('a'));
        refusal = await rejection(registry.find('a'));
      });
      expect(refusal).to.include({ status: 503 });
      expect(refusal.error_description).not.to.include('create');
      expect(warnings).to.deep.equal([`oidc-provider-obie-dcr: ${refusal.cause.message}`]);

      await admin.query(refusal.cause.message.split('run this:\n')[1]);
      const client = storedClient({ id: 'a' });
      expect(await registry.write(client, { limit: 1, once: { key: 'k', ttl: 60 } })).to.equal('written');
      await registry.index.setSuspended('sandbox:a', true);
      expect(await registry.find('a')).to.deep.equal({ payload: client, suspended: true });
      expect([await registry.remove('a'), await values.claim('k', 'v', 60)]).to.deep.equal([true, true]);
    });

    it('calls no error an outage that is not one', async () => {
      const { values } = open();
      await values.get('k');
      await admin.query(`alter table ${schema}.records add check (false) not valid`);
      const unknown = open(server.connect({ database: 'mistyped' })).values;
      for (const [call, cause] of [
        [() => values.set('k', 'v', 60), 'constraint'],
        [() => unknown.get('k'), 'mistyped'],
      ]) {
        const refusal = await rejection(call());
        expect([refusal.status, refusal.error_description]).to.deep.equal([
          503,
          "The bank's store gave an error. Try again shortly.",
        ]);
        expect(refusal.cause.message).to.include(cause);
      }
      const readOnly = open(server.connect({ options: '-c default_transaction_read_only=on' })).values;
      expect((await rejection(readOnly.set('k', 'v', 60))).error_description).to.include('cannot be reached');
    });

    it('puts no value into the text of a query, which logs and traces show', async () => {
      const logged = server.connect({ options: '-c log_statement=all -c log_parameter_max_length=0' });
      await open(logged).values.set('a-token', 'a-secret', 60);
      await server.process.printed(/insert into .*obie_dcr.value_1/);
      expect(server.process.output).not.to.match(/a-token|a-secret/);
    });

    it('takes as text an id that is not a string, as a repeated query parameter gives', async () => {
      const clients = postgresAdapter(admin, { schema })('Client');
      await clients.upsert('a', {});
      await clients.destroy(['client_id']);
      expect(await clients.find('a')).to.deep.equal({});
    });

    it('does not blame the role where the server cannot be written to', async () => {
      const { registry } = open(server.connect({ options: '-c default_transaction_read_only=on' }));
      expect((await rejection(registry.find('a'))).cause.message)
        .to.include('read-only')
        .and.not.include('administrator');
    });

    it("leaves a table alone that has the name of one of ours, and is the host's", async () => {
      await admin.query(`create schema ${schema}; create table ${schema}.clients as select 'theirs' as client_id`);
      expect((await rejection(open().registry.remove('theirs'))).cause.message).to.include('a schema of its own');
      expect(await column(`select * from ${schema}.clients`)).to.deep.equal(['theirs']);
    });

    it('refuses a database that cannot hold every character', async () => {
      await admin.query(`create database latin encoding 'LATIN1' template template0`);
      const { registry } = open(server.connect({ database: 'latin' }));
      expect((await rejection(registry.find('a'))).cause.message).to.include('LATIN1');
    });

    it('has tables that a person can query, and takes % and _ in a search as text', async () => {
      const adapter = postgresAdapter(admin, { schema });
      const { applications } = await startBank({ config: { adapter } });
      for (const name of ['100% Pay', 'a_b', 'axb'])
        await ownStore(adapter).registry.write(storedClient({ id: name, softwareId: randomUUID(), name }), {});
      const found = async (search) => (await applications.list({ search })).items.map(({ clientId }) => clientId);
      expect([await found('%'), await found('a_b')]).to.deep.equal([['100% Pay'], ['a_b']]);
      expect(await column(`select payload::json->>'client_id' from ${schema}.clients order by position`)).to.deep.equal(
        ['100% Pay', 'a_b', 'axb'],
      );
    });

    it('leaves no setting or lock in a session', async () => {
      const pool = server.connect({ max: 1, options: '-c synchronous_commit=off' });
      const state = async () =>
        (
          await pool.query(`select pg_backend_pid(), current_setting('statement_timeout') as timeout,
            current_setting('synchronous_commit') as commit, current_setting('enable_seqscan') as scan, current_setting('plan_cache_mode') as plan,
            (select count(*) from pg_locks where locktype = 'advisory') as locks`)
        ).rows;
      const before = await state();
      const { registry } = open(pool);
      await registry.write(storedClient(), {});
      await registry.find('a');
      expect(await state()).to.deep.equal(before);
    });

    it('sweeps expired rows in batches, and no others', async () => {
      const relay = await startRelay(server.port);
      let sweeps = 0;
      relay.intercept = (chunk, pass) => {
        if (chunk.includes('skip locked')) sweeps++;
        pass();
      };
      const { values } = open(server.connect({ port: relay.port }));
      await open().values.set('lasting', 'v', undefined);
      await admin.query(`insert into ${schema}.records select n, 'v', now() from generate_series(1, 2500) as n`);
      const timers = mock.method(globalThis, 'setTimeout');
      await values.set('live', 'v', 60).finally(() => timers.mock.restore());
      const first = timers.mock.calls.find(({ result }) => !result.hasRef());
      clearTimeout(first.result);
      await first.arguments[0]();
      await eventually(async () =>
        expect(await column(`select key from ${schema}.records order by key`)).to.deep.equal(['lasting', 'live']),
      );
      expect(sweeps).to.equal(3);
    });

    it('keeps no process alive', async () => {
      const program = `
        import pg from 'pg';
        import { postgresAdapter } from './adapters/postgres/index.ts';
        const pool = new pg.Pool({ connectionString: '${server.url}', allowExitOnIdle: true });
        await postgresAdapter(pool)('Session').upsert('s', {}, 60);`;
      const child = launch(process.execPath, [
        '--import=./test/support/typescript.js',
        '--input-type=module',
        '-e',
        program,
      ]);
      expect(await child.exited, child.output).to.deep.equal([0, null]);
    });

    it('leaves the host half its pool while our queries wait for a lock, and Postgres none of them', async () => {
      const pool = server.connect({ max: 4 });
      const { registry } = open(pool);
      await registry.find('a');
      const locker = await admin.connect();
      await locker.query(`begin; lock table ${schema}.clients`);
      const waiting = () => column(`select pid from pg_stat_activity where wait_event_type = 'Lock'`);
      let refused = 0;
      const call = (index) => (index % 2 ? registry.write(storedClient(), {}) : registry.index.sift(undefined, 1, {}));
      const calls = times(40, (index) => rejection(call(index)).then(() => refused++));
      await eventually(async () => expect(await waiting()).to.have.length(2));
      await times(10, () => pool.query('select 1'));
      expect(refused, 'the host did not wait for us').to.equal(0);
      await calls;
      await eventually(async () => expect(await waiting()).to.deep.equal([]));
      await locker.query('commit');
      locker.release();
      expect((await registry.index.sift(undefined, 99, {})).entries).to.deep.equal([]);
    });

    it('starts no write that waited for a pool which the host had used up', async () => {
      const pool = server.connect({ max: 2 });
      const { registry } = open(pool);
      await registry.find('a');
      const held = await times(2, () => pool.connect());
      await times(20, () => rejection(registry.write(storedClient(), {})));
      expect(pool.waitingCount).to.equal(1);
      for (const client of held) client.release();
      expect((await registry.index.sift(undefined, 99, {})).entries).to.deep.equal([]);
    });
  });

  describe('in trouble', () => {
    let server, admin, connection, bank, app, clientIds, recovered;
    beforeEach(async function () {
      needs(this, 'postgres');
      ({ server, admin, connection, bank, app, clientIds, recovered } = await startTroubledBank('Postgres'));
    });
    afterEach(() => server?.stop());
    const dropConnections = () =>
      admin.query(`select pg_terminate_backend(pid, 5000) from pg_stat_activity
        where backend_type = 'client backend' and pid <> pg_backend_pid()`);

    it('answers 503 while Postgres is out of connections, and recovers', async () => {
      // A write that is still under way would open a new connection, and the bank would keep that one.
      await bank.dcr.close();
      await dropConnections();
      const crowd = server.connect({ max: 200 });
      const taken = await times(110, () => crowd.connect().catch(() => {}));
      for (let client = true; client; taken.push(client)) client = await crowd.connect().catch(() => {});
      await Promise.all([() => bank.register(app.tpp), app.takeToken].map(expectQuick503));
      expect(inspect(bank.errors)).to.include('too many clients');
      for (const client of taken) client?.release(true);
      await recovered();
      expect(await clientIds()).to.deep.equal([app.id]);
    });

    it('keeps a client through kill -9 where the host has turned synchronous_commit off', async () => {
      const { registry } = ownStore(postgresAdapter(server.connect({ options: '-c synchronous_commit=off' })));
      // This process would write such a commit a moment later.
      const { rows } = await admin.query(`select pid from pg_stat_activity where backend_type = 'walwriter'`);
      process.kill(rows[0].pid, 'SIGSTOP');
      await registry.write(storedClient({ id: 'last' }), {});
      await server.kill();
      await server.start();
      await recovered();
      expect(await clientIds()).to.deep.equal(['last', app.id]);
    });

    it('leaves a connection that has become read-only, as after a failover', async () => {
      await connection.query('set default_transaction_read_only = on');
      await expectQuick503(() => bank.register(app.tpp));
      expectStatus(await bank.register(app.tpp), 201);
    });

    it('writes nothing by halves when a write fails, and logs no token or statement', async () => {
      const keys = async () => (await admin.query(`select key from obie_dcr.records where key like 'jti:%'`)).rows;
      const before = await keys();
      await admin.query('alter table obie_dcr.clients add constraint disk_full check (false) not valid');
      await expectQuick503(() => bank.register(app.tpp));
      expect(await keys()).to.deep.equal(before);
      await admin.query('alter table obie_dcr.records add check (false) not valid');
      await expectQuick503(app.takeToken);
      expect(inspect(bank.errors, { depth: 9 }))
        .to.include('disk_full')
        .and.not.match(/eyJ|ReplayDetection/);
    });
  });
});
