import { randomUUID } from 'node:crypto';
import { mock } from 'node:test';
import { inspect } from 'node:util';
import { expect } from 'chai';
import pg from 'pg';
import NativeQuery from 'pg/lib/native/query';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { storing } from '../../src/storage/changes.ts';
import { startBank, warningsOf } from '../support/bank.js';
import { eventually, launch, rejection } from '../support/cleanup.js';
import { compiledUrl } from '../support/compiled.js';
import { startPgBouncer, startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { put, remove, setSuspended, storedClient } from '../support/records.js';
import { startRelay } from '../support/relay.js';
import { withShortStoreLimits } from '../support/time-limits.js';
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
    const waiting = () => column(`select pid from pg_stat_activity where wait_event_type = 'Lock'`);

    it('makes its tables once when instances start together, under any name', async () => {
      schema = 'Bank "A"; $1';
      await times(8, () => put(open(server.connect()).registry, storedClient()));
      expect(await column('select version from "Bank ""A""; $1".format')).to.deep.equal([2]);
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
      await put(registry, client);
      await setSuspended(registry, 'sandbox:a');
      expect(await registry.find('a')).to.deep.include({ payload: client, suspended: true });
      await remove(registry, 'a');
      expect(await values.claim('k', 'v', 60)).to.equal(true);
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
        expect(refusal).to.include({ status: 503 });
        expect(refusal.error_description).to.include('gave an error');
        expect(refusal.cause.message).to.include(cause);
      }
      const readOnly = open(server.connect({ options: '-c default_transaction_read_only=on' })).values;
      expect((await rejection(readOnly.set('k', 'v', 60))).error_description).to.include('cannot be reached');
    });

    it('puts no value into the text of a query, which logs and traces show', async () => {
      const logged = server.connect({ options: '-c log_statement=all -c log_parameter_max_length=0' });
      await open(logged).values.set('a-token', 'a-secret', 60);
      await server.process.printed(/execute obie_dcr_\w+: insert into/);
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
      await admin.query(`create schema ${schema}; create table ${schema}.applications as select 'theirs' as client_id`);
      expect((await rejection(open().registry.find('theirs'))).cause.message).to.include('a schema of its own');
      expect(await column(`select * from ${schema}.applications`)).to.deep.equal(['theirs']);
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
        await put(ownStore(adapter).registry, storedClient({ id: name, softwareId: randomUUID(), name }));
      const found = async (search) => (await applications.list({ search })).items.map(({ clientId }) => clientId);
      expect([await found('%'), await found('a_b')]).to.deep.equal([['100% Pay'], ['a_b']]);
      expect(
        await column(`select payload::json->>'client_id' from ${schema}.applications order by position`),
      ).to.deep.equal(['100% Pay', 'a_b', 'axb']);
    });

    it('leaves no setting in a session', async () => {
      const pool = server.connect({ max: 1, options: '-c synchronous_commit=off' });
      const state = async () =>
        (
          await pool.query(`select pg_backend_pid(), current_setting('lock_timeout') as timeout,
            current_setting('synchronous_commit') as commit`)
        ).rows;
      const before = await state();
      const { registry } = open(pool);
      await put(registry, storedClient());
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
      await admin.query(`insert into ${schema}.consents values ('old', 'r', '', now()), ('kept', 'r', '', 'tomorrow')`);
      const timers = mock.method(globalThis, 'setTimeout');
      await values.set('live', 'v', 60).finally(() => timers.mock.restore());
      const first = timers.mock.calls.find(({ result }) => !result.hasRef());
      clearTimeout(first.result);
      await first.arguments[0]();
      await eventually(async () =>
        expect(await column(`select key from ${schema}.records order by key`)).to.deep.equal(['lasting', 'live']),
      );
      expect([sweeps, await column(`select key from ${schema}.consents`)]).to.deep.equal([3, ['kept']]);
    });

    it('gives concurrent reads one statement, and each its own row', async () => {
      const relay = await startRelay(server.port);
      const { values, registry } = open(server.connect({ port: relay.port, max: 1 }));
      const odd = ['a"b', 'a\\', 'a,b', '{a}', 'NULL', ' a ', 'a\0b', '\x01', 'é🙂', 'x'.repeat(5000)];
      for (const id of odd)
        await Promise.all([values.set(id, id, 60), put(registry, storedClient({ id, softwareId: 's' }))]);
      for (const read of [values.get, async (id) => (await registry.find(id))?.payload.client_id]) {
        await read('none');
        const chunks = [];
        relay.intercept = (chunk, pass) => chunks.push(chunk) && pass();
        expect(await Promise.all(['none', ...odd, 'a,b'].map((id) => read(id)))).to.deep.equal([
          undefined,
          ...odd,
          'a,b',
        ]);
        expect(chunks).to.have.length(1);
        expect(chunks[0], 'it is prepared').not.to.include('select');
      }
    });

    it('adds concurrent tokens and claims in one statement, each with its own outcome and time to live', async () => {
      const relay = await startRelay(server.port);
      const { values } = open(server.connect({ port: relay.port, max: 1 }));
      await values.set('AccessToken#again', 'old', 60);
      const chunks = [];
      relay.intercept = (chunk, pass) => chunks.push(chunk) && pass();
      await Promise.all([values.set('AccessToken#new', 'v', 7200), values.claim('lasting', 'v', undefined)]);
      expect(chunks).to.have.length(1);
      const calls = [
        values.claim('k', 'a', 60),
        values.claim('k', 'b', 60),
        values.set('AccessToken#again', 'new', 60),
      ];
      expect((await Promise.all(calls)).filter(Boolean)).to.have.length(1);
      expect(await values.get('AccessToken#again')).to.equal('new');
      const minutes = `case when isfinite(expires_at) then round(extract(epoch from expires_at - now()) / 60)::int end`;
      expect(await column(`select ${minutes} from ${schema}.records order by key`)).to.deep.equal([1, 120, 1, null]);
    });

    it('gives no call a row from a read that was sent before the call was made', async () => {
      const relay = await startRelay(server.port);
      const [{ values }, other] = [open(server.connect({ port: relay.port })), open()];
      await values.set('k', 'old', 60);
      const held = new Promise((resolve) => {
        relay.interceptReply = (chunk, pass) => (chunk.includes('old') ? resolve(pass) : pass());
      });
      const first = values.get('k');
      const pass = await held;
      await other.values.set('k', 'new', 60);
      const second = values.get('k');
      pass();
      expect([await first, await second]).to.deep.equal(['old', 'new']);
    });

    it('goes on behind a pooler that keeps no prepared statements, and stops naming them', async function () {
      needs(this, 'pgbouncer');
      const bouncer = await startPgBouncer();
      for (const instance of ['first', 'second']) {
        const pool = bouncer.connect();
        const { values, registry } = open(pool);
        await times(3, () => pool.query('select pg_sleep(0.05)'));
        async function work(id) {
          await put(registry, storedClient({ id }));
          expect([await values.claim(id, 'v', 60), await values.get(id)]).to.deep.equal([true, 'v']);
        }
        await times(6, (index) => work(`${instance}${index}`));
        let closed = 0;
        pool.on('release', (error) => error && closed++);
        await times(6, (index) => work(`${instance}-again${index}`));
        expect(closed).to.equal(0);
      }
      await bouncer.stop();
    });

    it('tests a condition again where another write commits while it waits', async () => {
      const { registry } = open(server.connect());
      await setSuspended(registry, 'sandbox:a');
      const resumed = { suspended: false, revision: 'ours', replaces: (await registry.status('sandbox:a')).revision };
      const registration = { ...storing(storedClient(), undefined), once: { key: 'k', ttl: 60 } };
      for (const [theirs, ours, outcome] of [
        [
          `update ${schema}.statuses set revision = 'theirs'`,
          () => registry.setStatus('sandbox:a', resumed),
          'changed',
        ],
        [
          `insert into ${schema}.records values ('jti:k', '1', 'infinity')`,
          () => registry.write(registration),
          'replayed',
        ],
      ]) {
        const other = await admin.connect();
        await other.query(`begin; ${theirs}`);
        const writing = ours();
        await eventually(async () => expect(await waiting()).to.have.length(1));
        await other.query('commit').finally(() => other.release());
        expect(await writing).to.equal(outcome);
      }
      expect([await registry.suspended(), await registry.list(undefined, 9)]).to.deep.equal([['sandbox:a'], []]);
    });

    it('refuses only the writes to a row that is held, and leaves no backend waiting for it', async () => {
      const { registry } = open(server.connect());
      await put(registry, storedClient({ softwareId: 'held' }));
      const locker = await admin.connect();
      await locker.query(`begin; select from ${schema}.counts for update`);
      const refused = rejection(put(registry, storedClient({ softwareId: 'held' })));
      await put(registry, storedClient({ softwareId: 'free' }));
      await setSuspended(registry, 'sandbox:held');
      expect(await refused).to.include({ status: 503 });
      await eventually(async () => expect(await waiting()).to.deep.equal([]));
      await locker.query('commit').finally(() => locker.release());
      expect(await registry.list(undefined, 9)).to.have.length(2);
    });

    it('stops queueing for a pool that has no connection to give', async () => {
      const pool = server.connect({ max: 1 });
      const { values } = open(pool);
      await values.get('k');
      const held = await pool.connect();
      const refusals = await withShortStoreLimits(() => times(10_010, () => rejection(values.delete('k'))));
      expect(pool.waitingCount).to.equal(10_001);
      expect(refusals.at(-1).cause.message).to.include('too many queries');
      pool.end();
      held.release();
    });

    it('tells doctor of slow keepalives, and of a pool that waits for ever', async () => {
      const names = async (options) => (await open(server.connect(options)).inspectForDoctor()).map(({ name }) => name);
      const keepalives = (idle) =>
        `-c tcp_keepalives_idle=${idle} -c tcp_keepalives_interval=10 -c tcp_keepalives_count=3`;
      expect(await names({ options: keepalives(7200) })).to.deep.equal(['keepalives', 'pool']);
      expect(await names({ options: keepalives(30), connectionTimeoutMillis: 2000 })).to.deep.equal([]);
    });

    it('keeps no process alive', async () => {
      const program = `
        import pg from 'pg';
        import { postgresAdapter } from '${compiledUrl('adapters/postgres/index.ts')}';
        const pool = new pg.Pool({ connectionString: '${server.url}', allowExitOnIdle: true });
        await postgresAdapter(pool)('Session').upsert('s', {}, 60);`;
      const child = launch(process.execPath, ['--input-type=module', '-e', program]);
      expect(await child.exited, child.output).to.deep.equal([0, null]);
    });
  });

  describe('in trouble', () => {
    let server, admin, connection, bank, app, clientIds, recovered;
    beforeEach(async function () {
      needs(this, 'postgres');
      ({ server, admin, connection, bank, app, clientIds, recovered } = await startTroubledBank('Postgres', {
        settings: ['max_connections=20'],
      }));
    });
    afterEach(() => server?.stop());
    const dropConnections = () =>
      admin.query(`select pg_terminate_backend(pid, 5000) from pg_stat_activity
        where backend_type = 'client backend' and pid <> pg_backend_pid()`);

    it('answers 503 while Postgres is out of connections, and recovers', async () => {
      // A write that is still under way would open a new connection, and the bank would keep that one.
      await bank.dcr.close();
      await dropConnections();
      const crowd = server.connect({ max: 40 });
      const taken = await times(25, () => crowd.connect().catch(() => {}));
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
      await put(registry, storedClient({ id: 'last' }));
      await server.kill();
      await server.start();
      await recovered();
      expect(await clientIds()).to.deep.equal(['last', app.id]);
    });

    it('leaves a connection that has become read-only, as after a failover', async () => {
      await bank.dcr.close();
      const all = await times(connection.totalCount, () => connection.connect());
      for (const client of all) await client.query('set default_transaction_read_only = on').finally(client.release);
      await expectQuick503(app.takeToken);
      await recovered(5000);
    });

    it('writes nothing by halves when a write fails, and logs no token or statement', async () => {
      const keys = async () => (await admin.query(`select key from obie_dcr.records where key like 'jti:%'`)).rows;
      const before = await keys();
      await admin.query('alter table obie_dcr.applications add constraint disk_full check (false) not valid');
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
