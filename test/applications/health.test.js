import { X509Certificate } from 'node:crypto';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { baseOptions, hostAdapter, startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startCluster, startRedis } from '../support/redis.js';
import { directory, enrolWithKeystore } from '../support/world.js';
import { afterSkipping } from './time-limit.js';

/** `ok`, and the status and detail of each check that is not. */
async function report({ dcr }) {
  const started = performance.now();
  const { ok, checks } = await dcr.health();
  expect(performance.now() - started).to.be.below(3000);
  const troubles = checks.filter(({ status }) => status !== 'ok');
  return { ok, ...Object.fromEntries(troubles.map(({ name, status, detail }) => [name, `${status}: ${detail}`])) };
}

async function expectTrouble(bank, ok, name, pattern) {
  const found = await report(bank);
  expect(found).to.have.keys('ok', name).and.include({ ok });
  expect(found[name]).to.match(pattern);
}

const expectWell = async (bank) => expect(await report(bank)).to.deep.equal({ ok: true });

describe('health', () => {
  it('names each check, and makes no request', async () => {
    let requests = 0;
    const fetch = (...args) => ++requests && directory.fetch(...args);
    const { ok, checks } = await (await startBank({ config: { fetch } })).dcr.health();
    expect([ok, requests]).to.deep.equal([true, 0]);
    expect(checks.map(({ name, status }) => `${name} ${status}`)).to.deep.equal(
      ['store', 'anchors', 'keystores', 'revocation', 'licences'].map((name) => `${name} ok`),
    );
  });

  it('warns of a keystore that is down, until it is back or nobody has asked for long', async () => {
    const bank = await startBank();
    const { tpp, keystore } = await enrolWithKeystore();
    keystore.answer = (_request, response) => response.writeHead(500).end();
    expectStatus(await bank.register(tpp), 503);
    await expectTrouble(bank, true, 'keystores', new RegExp(`^warning: 1 fetch.*${keystore.url}`));
    keystore.answer = keystore.working;
    travel(6);
    expectStatus(await bank.register(tpp), 201);
    await expectWell(bank);

    const other = await enrolWithKeystore();
    other.keystore.answer = (_request, response) => response.writeHead(500).end();
    expectStatus(await bank.register(other.tpp), 503);
    travel(14 * 60);
    await expectTrouble(bank, true, 'keystores', /^warning/);
    travel(61);
    await expectWell(bank);
  });

  it('warns of a licence check that fails', async () => {
    const bank = await startBank({ options: { licence: { check: () => Promise.reject(new Error('register down')) } } });
    expectStatus(await bank.register((await enrolWithKeystore()).tpp), 503);
    await expectTrouble(bank, true, 'licences', /^warning.*register down/);
  });

  it('warns of an anchor from 90 days before its end', async () => {
    const bank = await startBank();
    const end = Math.min(...baseOptions.trustAnchors.map((pem) => Date.parse(new X509Certificate(pem).validTo)));
    travel((end - Date.now()) / 1000 - 91 * 86_400);
    await expectWell(bank);
    travel(2 * 86_400);
    await expectTrouble(bank, true, 'anchors', /^warning.*anchor.*expires/);
  });

  it("fails in time when a host's adapter hangs", async () => {
    const adapter = hostAdapter();
    const bank = await startBank({ config: { adapter } });
    await expectWell(bank);
    adapter.prototype.find = () => new Promise(() => {});
    const dcr = { health: () => afterSkipping(2999, bank.dcr.health) };
    await expectTrouble({ dcr }, false, 'store', /^failed.*did not finish/);
  });

  describe('on Redis', () => {
    let server;
    let admin;
    let bank;
    before(function () {
      needs(this, 'redis-server');
    });
    async function start(denied = '-config') {
      server = await startRedis(['appendonly yes', `user bank on >throwaway ~* +@all ${denied}`]);
      admin = server.connect();
      const redis = server.connect({ username: 'bank', password: 'throwaway', enableReadyCheck: false });
      bank = await startBank({ options: { store: redisAdapter(redis) } });
    }

    it('warns of eviction and of no append-only file, without CONFIG', async () => {
      await start();
      await expectWell(bank);
      await admin.config('SET', 'maxmemory-policy', 'volatile-lru');
      await expectTrouble(bank, true, 'eviction', /^warning.*volatile-lru.*noeviction/);
      await admin.config('SET', 'maxmemory-policy', 'noeviction');
      await admin.config('SET', 'appendonly', 'no');
      await expectTrouble(bank, true, 'persistence', /^warning.*appendonly yes/);
    });

    it('warns where INFO is refused', async () => {
      await start('-info');
      await expectTrouble(bank, true, 'persistence', /^warning.*cannot be read.*NOPERM/);
    });

    it('fails while it is full or hangs', async () => {
      await start();
      await admin.config('SET', 'maxmemory', '1');
      await expectTrouble(bank, false, 'store', /^failed.*OOM/);
      await admin.config('SET', 'maxmemory', '0');
      server.process.kill('SIGSTOP');
      await expectTrouble(bank, false, 'store', /^failed.*(no reply|timeout)/);
      server.process.kill('SIGCONT');
      await eventually(() => expectWell(bank));
    });

    it('asks every master of a cluster', async () => {
      const cluster = await startCluster();
      bank = await startBank({ options: { store: redisAdapter(cluster.connect()) } });
      for (const node of cluster.nodes) {
        await node.config('SET', 'maxmemory-policy', 'allkeys-lru');
        expect((await report(bank)).eviction).to.include('evicts clients');
        await node.config('SET', 'maxmemory-policy', 'noeviction');
      }
      await cluster.stop();
    });
  });

  it('warns of a Postgres without fsync, and fails when it is down', async function () {
    needs(this, 'postgres');
    const server = await startPostgres(['fsync=off']);
    const bank = await startBank({ options: { store: postgresAdapter(server.connect()) } });
    await expectTrouble(bank, true, 'persistence', /^warning.*fsync/);
    await server.stop();
    await expectTrouble(bank, false, 'store', /^failed.*Postgres/);
  });
});
