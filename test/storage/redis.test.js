import { inspect } from 'node:util';
import { expect } from 'chai';
import { Cluster, Redis } from 'ioredis';
import { Cluster as OlderCluster } from 'ioredis-5';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { needs } from '../support/programs.js';
import { startCluster, startRedis } from '../support/redis.js';
import { expectQuick503, startTroubledBank } from '../support/trouble.js';
import { claimsOf } from '../support/world.js';

describe('the Redis adapter', () => {
  const lazy = { lazyConnect: true };
  for (const [says, make] of [
    ['ioredis', () => redisAdapter('redis://127.0.0.1')],
    ['no option keyPrefix', () => redisAdapter(new Redis(lazy), { keyPrefix: 'a' })],
    ['braces', () => redisAdapter(new Redis(lazy), { prefix: '{bank}:' })],
    ['masters', () => redisAdapter(new Cluster([], { ...lazy, scaleReads: 'slave' }))],
  ]) {
    it(`stops start-up with "${says}"`, () => expect(make).to.throw(TypeError, says));
  }

  it('works on a cluster with enableAutoPipelining, on the oldest ioredis', async function () {
    needs(this, 'redis-server');
    const cluster = await startCluster();
    const [{ options }] = cluster.nodes;
    const redis = new OlderCluster([{ host: options.host, port: options.port }], {
      enableAutoPipelining: true,
      keyPrefix: 'own:',
    });
    try {
      const bank = await startBank({ config: { adapter: redisAdapter(redis) } });
      const app = await bank.onboard();
      for (let round = 0; round < 10; round++) {
        const [, ...tokens] = await Promise.all([
          bank.userTokens(app),
          ...Array.from({ length: 10 }, () => app.takeToken()),
        ]);
        for (const response of tokens) expectStatus(response, 200);
      }
      expect(bank.errors).to.deep.equal([]);
    } finally {
      redis.disconnect();
      await cluster.stop();
    }
  });

  it("takes an assertion whose times have fractions once, as the store, and gives a host's adapter whole seconds", async function () {
    needs(this, 'redis-server');
    const server = await startRedis();
    const store = redisAdapter(server.connect());
    class Strict extends hostAdapter() {
      upsert(id, payload, expiresIn = 0) {
        if (!Number.isInteger(expiresIn)) throw new Error('ERR value is not an integer');
        return super.upsert(id, payload);
      }
    }
    for (const arrangement of [
      { options: { store } },
      { config: { adapter: store } },
      { config: { adapter: Strict } },
    ]) {
      const bank = await startBank(arrangement);
      const app = await bank.onboard();
      const { iat, exp, ...rest } = claimsOf(await app.tpp.clientAssertion(app.id, bank.issuer));
      const client_assertion = await app.tpp.sign({ ...rest, iat: iat - 0.25, exp: exp + 0.5 });
      expectStatus(await app.takeToken({ client_assertion }), 200);
      expectStatus(await app.takeToken({ client_assertion }), 401);
    }
    await server.stop();
  });

  describe('in trouble', () => {
    let server, admin, relay, bank, app;
    beforeEach(async function () {
      needs(this, 'redis-server');
      ({ server, admin, relay, bank, app } = await startTroubledBank('Redis', {
        keyPrefix: 'own:',
      }));
    });
    afterEach(() => server?.stop());

    for (const [name, mark] of [
      ['an assertion', 'ReplayDetection:'],
      ['a code', '"consumed"'],
    ]) {
      it(`does not take ${name} for a replay of itself when ioredis sends it again`, async () => {
        await bank.userTokens(app);
        const { code } = await bank.authorize(app);
        let cuts = 0;
        relay.intercept = (chunk, pass, socket) => {
          pass();
          if (chunk.includes(mark) && cuts++ === 0) socket.destroy();
        };
        expectStatus(await bank.redeem(app, code), 200);
        expect(cuts).to.be.above(1);
      });
    }

    it('writes nothing by halves when Redis is full, and logs no token or statement', async () => {
      const before = await admin.dbsize();
      await admin.config('SET', 'maxmemory', '1');
      await Promise.all([() => bank.register(app.tpp), app.takeToken].map(expectQuick503));
      expect(await admin.dbsize()).to.equal(before);
      expect(inspect(bank.errors, { depth: 9 }))
        .to.include('OOM')
        .and.not.match(/eyJ|ReplayDetection/);
    });

    it('deletes a client when Redis is full', async () => {
      await admin.config('SET', 'maxmemory', '1');
      await bank.applications.delete(app.id);
      expect((await bank.dcr.history.list()).items[0]).to.include({ type: 'deleted' });
    });

    it('calls no error an outage that is not one', async () => {
      await admin.acl('SETUSER', 'default', '-set');
      expectRefusal(await app.takeToken(), 503, 'temporarily_unavailable', 'store gave an error');
      expect(bank.errors[0].message).to.include('NOPERM');
      await admin.acl('SETUSER', 'default', '+set');
      await admin.config('SET', 'min-replicas-to-write', '1');
      expectRefusal(await app.takeToken(), 503, 'temporarily_unavailable', 'store cannot be reached');
    });
  });
});
