import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { examine } from '../../cli/doctor/examine.ts';
import { baseOptions, configuration, hostAdapter, startBank, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { needs } from '../support/programs.js';
import { startCluster, startRedis } from '../support/redis.js';
import { directory, enrol } from '../support/world.js';

const DURABLE = ['appendonly yes', 'appendfsync always'];
const EVICTING = ['maxmemory 100mb', 'maxmemory-policy volatile-lru'];
const PRODUCTION = { directories: baseOptions.directories.map((each) => ({ ...each, environment: 'production' })) };
const newTpp = () => enrol({ software_environment: 'production' });

const startOn = (store, config) => startBank({ options: { ...PRODUCTION, store }, config });
const troubleOf = async (options, file) =>
  (await examine({ options: { ...baseOptions, ...PRODUCTION, findConsent() {}, ...options }, ...file })).filter(
    ({ status }) => status !== 'ok',
  );

describe('a production bank on Redis', () => {
  let server;
  before(function () {
    needs(this, 'redis-server');
  });
  afterEach(() => server?.stop());

  for (const [name, settings, setting] of [
    ['as it is installed', [], 'appendonly yes'],
    ['that evicts', [...DURABLE, ...EVICTING], 'maxmemory-policy noeviction'],
    ['that refuses INFO', [...DURABLE, 'user default on nopass ~* +@all -info'], 'Allow INFO'],
    ['that has no INFO', [...DURABLE, 'rename-command INFO ""'], 'Allow INFO'],
  ]) {
    it(`does not use one ${name}, and names the setting`, async () => {
      server = await startRedis(settings);
      const redis = server.connect({ enableReadyCheck: false });
      const bank = await startOn(redisAdapter(redis));
      const warnings = await warningsOf(async () => {
        expectRefusal(await bank.register(await newTpp()), 503, 'temporarily_unavailable', 'not set up');
        expectRefusal(
          await bank.token(directory, { client_id: 'a', client_secret: 'b' }),
          503,
          'temporarily_unavailable',
        );
      });
      expectStatus(await bank.token(directory, RESOURCE_SERVER), 200);
      expect(await redis.keys('*')).to.deep.equal([]);

      const { ok, checks } = await bank.dcr.health();
      const [failure] = await troubleOf({ store: redisAdapter(redis) });
      expect([ok, failure.status, warnings.length, bank.errors.length]).to.deep.equal([false, 'failed', 1, 2]);
      for (const text of [...bank.errors.map(({ message }) => message), ...warnings, checks[0].detail, failure.detail])
        expect(text).to.include(setting).and.include('skipDurabilityCheck');
    });

    it(`uses one ${name} with skipDurabilityCheck, as a sandbox bank does without it`, async () => {
      server = await startRedis(settings);
      const redis = server.connect({ enableReadyCheck: false });
      const bank = await startOn(redisAdapter(redis, { skipDurabilityCheck: true }));
      await bank.onboard({}, await newTpp());
      const { checks } = await bank.dcr.health();
      const troubles = checks.filter(({ status }) => status !== 'ok').map((check) => check.name);
      expect(troubles).to.deep.equal(name === 'that evicts' ? ['eviction'] : []);
      await (await startBank({ options: { store: redisAdapter(redis) } })).onboard();
    });
  }

  it('uses one that has a policy but no limit to evict at, with a warning', async () => {
    server = await startRedis([...DURABLE, 'maxmemory-policy allkeys-lru']);
    const store = redisAdapter(server.connect());
    await (await startOn(store)).onboard({}, await newTpp());
    expect((await troubleOf({ store })).map(({ name, status }) => `${name} ${status}`)).to.deep.equal([
      'eviction warning',
    ]);
  });

  it('follows its settings, both ways, with no restart', async () => {
    server = await startRedis();
    const admin = server.connect();
    const bank = await startOn(redisAdapter(server.connect()));
    expectStatus(await bank.register(await newTpp()), 503);
    await admin.config('SET', 'appendonly', 'yes');
    const app = await bank.onboard({}, await newTpp());

    await admin.config('SET', 'appendonly', 'no');
    travel(1);
    expectStatus(await app.takeToken(), 503);
    expect((await rejection(bank.applications.suspend(app.id))).cause.message).to.include('appendonly yes');
    await admin.config('SET', 'appendonly', 'yes');
    expectStatus(await app.takeToken(), 200);
  });

  it('does not blame its settings for a missing password', async () => {
    server = await startRedis(DURABLE);
    const [admin, redis] = [server.connect(), server.connect()];
    const { applications } = await startOn(redisAdapter(redis));
    await applications.list();
    await admin.config('SET', 'requirepass', 'throwaway');
    await admin.client('KILL', 'TYPE', 'normal');
    await sleep(50);
    expect((await rejection(applications.get('any'))).cause.message)
      .to.include('NOAUTH')
      .and.not.include('skipDurabilityCheck');
  });

  it("asks the same of the provider's adapter, where that has a redisAdapter in it", async () => {
    server = await startRedis();
    const Theirs = hostAdapter();
    for (const wrap of [
      (ours) => ours,
      (ours) => (model) => ({ ...ours(model) }),
      (ours) => (model) => (model === 'Client' ? new Theirs(model) : ours(model)),
      (ours) => (model) => ({ find: (id) => ours(model).find(id), upsert: (...args) => ours(model).upsert(...args) }),
    ]) {
      const bank = await startOn(memoryAdapter(), { adapter: wrap(redisAdapter(server.connect())) });
      expect((await bank.dcr.health()).checks[0].detail).to.include('appendonly yes');
      expectStatus(await bank.token(directory, RESOURCE_SERVER), 503);
    }
  });

  it('asks every master of a cluster, and goes on while one of them hangs', async () => {
    server = await startCluster();
    const store = redisAdapter(server.connect());
    const { applications } = await startOn(store);
    for (const node of server.nodes) {
      expect((await rejection(applications.list())).cause.message).to.include('appendonly yes');
      await node.config('SET', 'appendonly', 'yes');
    }
    await applications.list();

    const holdsClients = (node) => node.exists('oidc:{clients}:format').catch(() => 0);
    const held = await Promise.all(server.nodes.map(holdsClients));
    await server.nodes[held.indexOf(0)].client('PAUSE', 3000);
    travel(1);
    expect((await applications.list()).items).to.deep.equal([]);
  });

  it('hears of appendfsync from doctor, once, where Redis tells it', async () => {
    server = await startRedis(['appendonly yes', 'user blind on >throwaway ~* +@all -config']);
    const [store, adapter] = [1, 2].map(() => redisAdapter(server.connect()));
    const trouble = await troubleOf({ store }, { configuration: configuration({ adapter }) });
    expect(trouble).to.have.length(1);
    expect(trouble[0]).to.include({ name: 'appendfsync', status: 'warning' });
    expect(trouble[0].detail).to.include('everysec');

    const blind = redisAdapter(server.connect({ username: 'blind', password: 'throwaway' }));
    const skipped = redisAdapter(server.connect(), { skipDurabilityCheck: true });
    for (const each of [blind, skipped]) expect(await troubleOf({ store: each })).to.deep.equal([]);
    await server.connect().config('SET', 'appendfsync', 'always');
    expect(await troubleOf({ store })).to.deep.equal([]);
  });

  it('takes only true or false for skipDurabilityCheck', async () => {
    server = await startRedis();
    expect(() => redisAdapter(server.connect(), { skipDurabilityCheck: 'false' })).to.throw(TypeError, 'true or false');
  });
});
