import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { migrate } from '../../adapters/migrations/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { recordKey } from '../../src/storage/model-adapter.ts';
import { baseOptions, hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { rejection, tempFolder } from '../support/cleanup.js';
import { resetClock } from '../support/clock.js';
import { runCommand } from '../support/command.js';
import { compiledUrl } from '../support/compiled.js';
import { WEB } from '../support/consents.js';
import { encrypting } from '../support/encrypting.js';
import { upgrade } from '../support/fixtures.js';
import { blocksOf, runBlock } from '../support/manual.js';
import { DUMPS, load, written } from '../support/old-stores.js';
import { needs } from '../support/programs.js';
import { ids } from '../support/records.js';
import { startCluster, startRedis } from '../support/redis.js';
import { STORES } from '../support/stores.js';
import { expectWhole, startUpgraded } from '../support/upgraded.js';
import { directory, enrol } from '../support/world.js';

const idOf = ({ client }) => client.client_id;
const COUNTS = { applications: 5, suspensions: 2, tokens: 15, unread: [] };

/** Uses all that 0.2 stored in the fixture `name`. */
async function expectAll(name, adapter, store) {
  const { plain, signed, stopped, secret, sealed, events } = written[name].given;
  const site = await startUpgraded(written, adapter, store);
  const { bank, caller } = site;
  const { applications, history } = bank.dcr;
  expect((await history.list()).items).to.deep.equal(events);
  expect((await history.list({ search: 'epargne' })).items).to.deep.equal(events.slice(-1));
  expect((await history.latest(idOf(signed))).refusal).to.include({ error: 'invalid_scope' });
  const listed = ids(await applications.list());
  expect(listed).to.include(idOf(sealed));
  expect(listed.filter((id) => id !== idOf(sealed))).to.deep.equal([secret, stopped, signed, plain].map(idOf));
  expect((await applications.get(idOf(plain))).certificate.issuer).to.include('Sandbox Issuing CA');
  expect((await bank.provider.Client.find('web')).clientSecret).to.equal('throwaway');
  expect((await applications.suspension(idOf(signed))).event).to.include({ type: 'resumed', reason: 'Cleared' });

  const suspensions = await applications.suspensions();
  expect(suspensions.map(({ event }) => event.reason)).to.deep.equal(['Behind the wrapper', 'Case 4711']);
  for (const app of [stopped, sealed]) expect(await bank.isActive(app.token)).to.equal(false);
  for (const { target } of suspensions) await applications.resume(target);
  for (const app of [stopped, sealed, secret]) {
    expect(await bank.isActive(app.token)).to.equal(true);
    expectStatus(await bank.token(caller, app.client), 200);
  }

  expect(await bank.isActive(plain.byEpoch.access)).to.equal(false);
  expect((await bank.provider.RefreshToken.find(plain.byEpoch.refresh)).jti).to.equal(plain.byEpoch.refresh);
  expect(await (await site.withoutOldCa()).isActive(plain.access), 'it has its chain').to.equal(false);
  await expectWhole(site, plain);
  const client_assertion = await caller.sign(signed.usedAssertion);
  expectRefusal(await bank.token(caller, signed.client, { client_assertion }), 401, 'invalid_client', 'jti was used');

  // The sandbox's certificates were made today, so they are not yet valid at the fixture's time.
  resetClock();
  const registering = await startBank({ options: { store, maxClientsPerSoftware: 2 }, config: { adapter } });
  const tpp = await enrol({ software_id: signed.client.software_id });
  expectRefusal(await registering.register(tpp, { jti: signed.usedJti }), 400, 'invalid_client_metadata', 'jti');
  expectStatus(await registering.register(tpp), 201);
  expectRefusal(await registering.register(tpp), 400, 'invalid_client_metadata', 'limit of 2');
  await Promise.all([bank, registering].map(({ dcr }) => dcr.close()));
}

describe('migrate', () => {
  const servers = {};
  const connections = {};
  before(async function () {
    needs(this, 'redis-server', 'postgres');
    for (const [name, { start }] of Object.entries(STORES)) {
      servers[name] = await start();
      connections[name] = servers[name].connect();
    }
  });
  after(() => Promise.all(Object.values(servers).map((server) => server.stop())));

  /** Runs the command on a module in which `ours` is the adapter. */
  function command(name, exported, ...args) {
    const cwd = tempFolder();
    const [driver, opening] =
      name === 'Redis'
        ? ['ioredis', `new driver.Redis('${servers.Redis.url}')`]
        : ['pg', `new driver.Pool({ connectionString: '${servers.Postgres.url}' })`];
    const text = `import driver from '${import.meta.resolve(driver)}';
      import * as adapters from '${compiledUrl(`adapters/${name.toLowerCase()}/index.ts`)}';
      import { encrypting } from '${import.meta.resolve('../support/encrypting.js')}';
      const [ours, base] = [adapters.${name.toLowerCase()}Adapter(${opening}), ${JSON.stringify(baseOptions)}];
      ${exported}`;
    writeFileSync(join(cwd, 'options.mjs'), text);
    return runCommand([...args, '--options', 'options.mjs'], { cwd });
  }

  for (const [name, other] of [
    ['Redis', 'Postgres'],
    ['Postgres', 'Redis'],
  ]) {
    describe(`on ${name}`, () => {
      let ours, values;
      const dump = () => DUMPS[name](connections[name]);
      const again = () => STORES[name].adapter(servers[name].connect());
      beforeEach(async () => {
        ({ adapter: ours, values } = await load(name, connections[name]));
      });
      async function expectRefused(says, migrating) {
        const before = await dump();
        const error = await rejection(migrating());
        expect(`${error.message} ${error.cause?.message}`).to.include(says);
        expect(await dump()).to.deep.equal(before);
      }

      it('is named by a 503 and by doctor, and then brings everything over in place', async () => {
        const bank = await startBank({ options: { history: false }, config: { adapter: ours } });
        expectRefusal(await bank.token(directory, WEB), 503, 'temporarily_unavailable', 'migrate');
        expect(bank.errors[0].message).to.include('npx oidc-provider-obie-dcr migrate --options');
        const module =
          'export const options = { ...base, store: ours }, configuration = { adapter: encrypting(ours) };';
        const before = await dump();
        const doctor = await command(name, 'export const options = { ...base, store: ours };', 'doctor');
        expect(doctor).to.include({ code: 1 }).and.have.property('output').that.includes('migrate --options');

        const counts = 'Applications: 5. Suspensions: 2. Tokens and codes: 15.';
        const dry = await command(name, module, 'migrate', '--dry-run');
        expect(dry.output).to.include('Nothing was changed').and.include(counts);
        expect(await dump()).to.deep.equal(before);

        const real = await command(name, module, 'migrate');
        expect(real.output).to.include(`Migrating tokens in ${name}`).and.include(counts);
        const after = await dump();
        const repeated = await command(name, module, 'migrate');
        expect([dry.code, real.code, repeated]).to.deep.equal([
          0,
          0,
          { code: 0, output: 'Nothing needs migrating.\n' },
        ]);
        expect(await dump()).to.deep.equal(after);
        expect((await bank.dcr.health()).ok, 'with no restart').to.equal(true);
        await bank.dcr.close();
        await expectAll(name, encrypting(ours), ours);
      });

      it("keeps the plugin's own records and the sessions, and leaves no token's value and nothing of format 1", async () => {
        await upgrade(ours, encrypting(ours));
        const stored = ownStore(ours).values;
        const text = (await dump()).join('\n');
        expect(text).not.to.match(
          /history:status:|\{history\}|summaries|^(clients|suspensions) |"(status|firm):.*"value"|sealed/m,
        );
        for (const [key, value] of values) {
          const [, model, id] = /^(ClientCredentials|\w+Token|AuthorizationCode):(.*)/.exec(key) ?? [];
          if (model) expect(text).not.to.include(id);
          if (model === 'AuthorizationCode') expect(await stored.get(recordKey(model, id))).to.include('"consumed":');
          if (/^(unlisted|answer|certificate|Session|Grant)/.test(key)) expect(await stored.get(key)).to.equal(value);
        }
        const tokens = (await dump()).filter((line) => /(Credentials|Token|Code)#/.test(line));
        expect(
          tokens.map((line) => line.split(' ')[1]),
          'they still expire',
        ).to.deep.equal(Array(15).fill('true'));
      });

      it('takes the store and the wrapped adapter as two objects on the same data', async () => {
        const adapter = encrypting(again());
        expect(await upgrade(ours, adapter)).to.include({ applications: 5, tokens: 15 });
        await expectAll(name, adapter, ours);
      });

      it(`brings TPPs, suspensions and history into a new store on ${other}, and leaves the tokens`, async () => {
        const place = `new_${Date.now()}`;
        const store =
          other === 'Redis'
            ? redisAdapter(connections.Redis, { prefix: place })
            : postgresAdapter(connections.Postgres, { schema: place });
        expect(await upgrade(store, encrypting(ours), { dryRun: true })).to.deep.include(COUNTS);
        expect(await ownStore(store).absence()).to.include(place);
        expect(await upgrade(store, encrypting(ours))).to.deep.include(COUNTS);
        const unlisted = [...values.keys()].find((key) => key.startsWith('unlisted:'));
        expect(await ownStore(store).values.get(unlisted)).to.equal('1');
        expect(await ownStore(ours).registry.list(undefined, 9)).to.deep.equal([]);
        await expectAll(name, encrypting(ours), store);
      });

      it('finds ours in a class that reaches it only after an await', async () => {
        const inside = again();
        class Hiding {
          constructor(model) {
            for (const call of Object.keys(memoryAdapter()('Client')))
              this[call] = (...args) => Promise.resolve().then(() => encrypting(inside)(model)[call](...args));
          }
        }
        await upgrade(ours, Hiding);
        await expectAll(name, Hiding, ours);
      });

      it('leaves an encrypted client to its first look-up where the wrapper fails on it', async () => {
        const { sealed } = written[name].given;
        const failing = (model) => ({
          async find(id) {
            const found = await encrypting(ours)(model).find(id);
            return found?.client_id === idOf(sealed) ? Promise.reject(new Error('no key')) : found;
          },
        });
        expect((await upgrade(ours, failing)).unread).to.have.length(1);
        const { bank } = await startUpgraded(written, encrypting(ours), ours);
        expect(await bank.applications.get(idOf(sealed))).to.include({ status: 'suspended' });
        await bank.dcr.close();
      });

      /** A wrapper that gives what `change` makes of each client. */
      const reading = (change) => (model) => ({
        find: async (id) => {
          const found = await encrypting(ours)(model).find(id);
          return found && change(found, id);
        },
      });

      it('changes nothing where a wrapper cannot read a TPP, cannot be reached, or is not in the module', async () => {
        for (const [says, change] of [
          ['no key', (client) => (client.client_secret ? client : Promise.reject(new Error('no key')))],
          ['gives no TPP', () => undefined],
          ['not text', (client) => ({ ...client, client_secret: '\x8f\x02' })],
        ])
          await expectRefused(says, () => upgrade(ours, reading(change)));
        const down = () => ({ find: () => Promise.reject(new Error('no key')) });
        await expectRefused('Client adapter fails: no key', () => upgrade(ours, down));
        await expectRefused('through a wrapper', () => migrate({ store: ownStore(ours) }));
      });

      it('takes no hash for an id, where a wrapper fills in the id that it was asked for', async () => {
        const filling = reading((client, client_id) =>
          client_id.length === 64 ? undefined : { ...client, client_id },
        );
        expect((await upgrade(ours, filling)).unread).to.have.length(1);
        expect(await ownStore(ours).registry.list(undefined, 9)).to.have.length(4);
      });

      it('lets no wrapper write in a dry run, and is not hidden by one that caches what it has not found', async () => {
        const missing = new Set();
        const lazy = (model) => ({
          async find(id) {
            if (missing.has(model + id)) return undefined;
            const found = await encrypting(ours)(model).find(id);
            if (found) await ours(model).upsert(id, found);
            else missing.add(model + id);
            return found;
          },
        });
        const before = await dump();
        await upgrade(ours, lazy, { dryRun: true });
        expect(await dump()).to.deep.equal(before);
        expect(await upgrade(ours, lazy)).to.deep.include(COUNTS);
      });

      it('changes nothing where the store is in memory, or another has a newer format', async () => {
        await expectRefused('in memory', () => upgrade(memoryAdapter(), ours));
        await connections.Redis.set('newer:{clients}:format', 3);
        await expectRefused('holds format 3', () =>
          upgrade(redisAdapter(connections.Redis, { prefix: 'newer:' }), ours),
        );
      });

      if (name === 'Postgres') {
        it("changes nothing where the bank's own table or view is in the way", async () => {
          await connections.Postgres.query('create table obie_dcr.consents (id text)');
          await expectRefused("has a 'consents'", () => upgrade(ours));
          await connections.Postgres.query(
            'drop table obie_dcr.consents; create view obie_dcr.report as select client_id from obie_dcr.clients',
          );
          await expectRefused('view obie_dcr.report', () => upgrade(ours));
        });

        it("is undone by the changelog's way back", async function () {
          needs(this, 'pg_dump', 'pg_restore', 'psql', 'bash');
          const [before, where] = [await dump(), { env: { DATABASE_URL: servers.Postgres.url }, cwd: tempFolder() }];
          const [backUp, restore] = blocksOf('stores.md', 'Backing up Postgres', 'sh');
          await runBlock(backUp, where);
          await upgrade(ours, encrypting(ours));
          await runBlock(blocksOf('../CHANGELOG.md', 'Migrating the store', 'sh')[2], where);
          await runBlock(restore, where);
          expect(await dump()).to.deep.equal(before);
        });

        it('needs the owner, and lets the role of the provider use the new tables', async () => {
          const admin = connections.Postgres;
          await admin.query(`create role bank login; grant usage on schema obie_dcr to bank;
            grant select, insert, update, delete on all tables in schema obie_dcr to bank`);
          const limited = postgresAdapter(servers.Postgres.connect({ user: 'bank' }));
          await expectRefused("Connect as their owner, 'postgres'", () => upgrade(limited));
          const standby = servers.Postgres.connect({ options: '-c default_transaction_read_only=on' });
          await expectRefused('read-only', () => upgrade(postgresAdapter(standby)));
          await upgrade(ours, encrypting(ours));
          await expectAll(name, encrypting(limited), limited);
        });
        return;
      }

      it('changes nothing on a Redis that a production bank would not use', async () => {
        await connections.Redis.config('SET', 'maxmemory-policy', 'allkeys-lru', 'maxmemory', '1gb');
        await expectRefused('maxmemory-policy', () => upgrade(ours, ours, { isProduction: true })).finally(() =>
          connections.Redis.config('SET', 'maxmemory-policy', 'noeviction'),
        );
      });

      it("runs as the manual's user, once that has the changelog's commands", async function () {
        needs(this, 'redis-cli', 'bash');
        const [rules] = blocksOf('stores.md', 'A least-privilege user for Redis', 'sh');
        await runBlock(rules, { redisPort: servers.Redis.port });
        const limited = redisAdapter(
          servers.Redis.connect({ username: 'obie-dcr', password: /'>(.*?)'/.exec(rules)[1] }),
        );
        await expectRefused('NOPERM', () => upgrade(limited));
        await runBlock(blocksOf('../CHANGELOG.md', 'Migrating the store', 'sh')[1], { redisPort: servers.Redis.port });
        expect(await upgrade(limited, encrypting(limited))).to.deep.include(COUNTS);
      });

      it("leaves the tokens of a host's adapter under the same prefix, also where it is not told of one", async () => {
        const redis = connections.Redis;
        for (const source of [hostAdapter(), undefined]) {
          await redis.flushall();
          await redis.mset(
            'oidc:{clients}:format',
            1,
            'oidc:ClientCredentials:a',
            '{"jti":"a"}',
            'oidc:Client:web',
            '{}',
          );
          await redis.hset('oidc:RefreshToken:b', 'payload', '{"jti":"b"}');
          const before = (await dump()).slice(0, 3);
          expect(await migrate({ store: ownStore(ours), source })).to.include({ hasCopied: !source });
          expect(await dump()).to.include.members(before);
          expect(await ours('ClientCredentials').find('a')).to.deep.equal(source ? undefined : { jti: 'a' });
        }
      });

      it("hashes only the models that are ours, where the provider's adapter has two sources", async () => {
        const theirs = await connections.Redis.keys('oidc:AccessToken:*');
        await upgrade(ours, (model) => (model === 'AccessToken' ? new (hostAdapter())(model) : ours(model)));
        expect(await connections.Redis.keys('oidc:*Token:*'))
          .to.have.members(theirs)
          .and.have.length(3);
      });

      it('knows its own tokens where it is not told of the adapter', async () => {
        await connections.Redis.del(await connections.Redis.keys('oidc:ReplayDetection:certificate:*'));
        expect(await migrate({ store: ownStore(ours) })).to.include({ tokens: 15, hasCopied: false });
        expect(await connections.Redis.keys('oidc:*Token:*')).to.deep.equal([]);
      });
    });
  }

  it('does nothing to a store that is new', async () => {
    for (const store of [
      redisAdapter(connections.Redis, { prefix: 'unused:' }),
      postgresAdapter(connections.Postgres, { schema: 'unused' }),
    ]) {
      expect((await upgrade(store)).stores).to.deep.equal([]);
      expect(await ownStore(store).absence()).to.include('unused');
    }
  });

  it("keeps the store's version of a client that is in both, and a suspension that either has", async () => {
    const [{ adapter: store }, { adapter }] = [
      await load('Redis', connections.Redis),
      await load('Postgres', connections.Postgres),
    ];
    const { plain } = written.Redis.given;
    const stale = {
      ...JSON.parse(await connections.Redis.get(`oidc:{clients}:client:${idOf(plain)}`)),
      client_name: 'Stale',
    };
    await connections.Postgres.query('insert into obie_dcr.clients (client_id, payload) values ($1, $2)', [
      idOf(plain),
      JSON.stringify(stale),
    ]);
    const software = `sandbox:${written.Redis.given.signed.client.software_id}`;
    await connections.Postgres.query('insert into obie_dcr.suspensions values ($1)', [software]);
    await upgrade(store, encrypting(adapter));
    const { registry } = ownStore(store);
    expect((await registry.find(idOf(plain))).payload.client_name).to.equal(plain.client.client_name);
    expect(await registry.suspended())
      .to.have.length(5)
      .and.include(software);
  });

  it("works on a cluster, and with ioredis's keyPrefix", async () => {
    const [cluster, single] = [await startCluster(), await startRedis()];
    const redis = cluster.connect();
    await redis.ping();
    for (const connection of [redis, single.connect({ keyPrefix: 'o[w]n*:' })]) {
      const { adapter } = await load('Redis', connection);
      expect(await upgrade(adapter, encrypting(adapter))).to.deep.include(COUNTS);
      await expectAll('Redis', encrypting(adapter), adapter);
    }
    await Promise.all([cluster.stop(), single.stop()]);
  });
});
