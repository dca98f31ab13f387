import { connect, createServer } from 'node:net';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { Cluster, Redis } from 'ioredis';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { eventually, listen, rejection } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { AUDIENCE, enrol } from '../support/world.js';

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

  describe('in trouble', () => {
    let server;
    let admin;
    let bank;
    let app;
    /** Sits between the adapter and Redis. It gets each chunk that the adapter sends, and passes it on or not. */
    let intercept;

    beforeEach(async function () {
      needs(this, 'redis-server');
      server = await startRedis(['appendonly yes', 'appendfsync always']);
      admin = server.connect();
      intercept = (_chunk, pass) => pass();
      const relay = createServer((near) => {
        const far = connect(server.port, '127.0.0.1');
        for (const [one, other] of [
          [near, far],
          [far, near],
        ])
          one.on('error', () => {}).on('close', () => other.end());
        far.pipe(near);
        near.on('data', (chunk) => intercept(String(chunk), () => far.write(chunk), near));
      });
      const redis = server.connect({ port: await listen(relay), keyPrefix: 'own:' });
      bank = await startBank({ config: { adapter: redisAdapter(redis) } });
      app = await bank.onboard();
    });
    afterEach(() => server?.stop());

    async function expectQuick503(call) {
      const started = performance.now();
      const response = await call();
      expectRefusal(response, 503, 'temporarily_unavailable');
      expect(response.headers.get('retry-after')).to.match(/^\d+$/);
      expect(performance.now() - started).to.be.below(3000);
    }
    const clientIds = async () => (await bank.applications.list()).items.map(({ clientId }) => clientId);
    const recovered = () => eventually(async () => expectStatus(await app.read(), 200));
    const isRegistration = (chunk) => chunk.includes('\r\nregister\r\n');

    for (const [name, fail, mend] of [
      ['down', () => server.stop(), () => server.start()],
      ['paused', () => server.process.kill('SIGSTOP'), () => server.process.kill('SIGCONT')],
    ]) {
      it(`answers 503 while Redis is ${name}, changes nothing later, and recovers`, async () => {
        const request = await app.tpp.registrationRequest(AUDIENCE);
        await fail();
        await Promise.all(
          [() => bank.post(app.tpp, request), app.read, app.update, app.remove, app.takeToken].map(expectQuick503),
        );
        expect(bank.errors).to.have.length(5);
        await mend();
        await recovered();
        expect(await clientIds()).to.deep.equal([app.id]);
        expectStatus(await bank.post(app.tpp, request), 201);
      });
    }

    it('does not let a write land that Redis had received before it paused', async () => {
      intercept = (chunk, pass) => {
        if (isRegistration(chunk)) server.process.kill('SIGSTOP');
        pass();
      };
      await expectQuick503(() => bank.register(app.tpp));
      intercept = (_chunk, pass) => pass();
      server.process.kill('SIGCONT');
      await recovered();
      expect(await clientIds()).to.deep.equal([app.id]);
    });

    it('leaves a code unused when its caller got 503', async () => {
      const { code } = await bank.authorize(app);
      let release;
      intercept = (chunk, pass) => {
        if (chunk.includes('"consumed"')) release = pass;
        else pass();
      };
      await admin.script('FLUSH');
      await expectQuick503(() => bank.redeem(app, code));
      intercept = (_chunk, pass) => pass();
      release();
      expectStatus(await bank.redeem(app, code), 200);
    });

    it('answers 201, once, when a reply is lost and ioredis sends the write again', async () => {
      let cuts = 0;
      intercept = (chunk, pass, socket) => {
        pass();
        if (isRegistration(chunk) && cuts++ === 0) socket.destroy();
      };
      const { client_id } = expectStatus(await bank.register(app.tpp), 201);
      expect(cuts).to.equal(2);
      expect(await clientIds()).to.deep.equal([client_id, app.id]);
    });

    for (const [name, mark] of [
      ['an assertion', 'ReplayDetection:'],
      ['a code', '"consumed"'],
    ]) {
      it(`does not take ${name} for a replay of itself when ioredis sends it again`, async () => {
        await bank.userTokens(app);
        const { code } = await bank.authorize(app);
        let cuts = 0;
        intercept = (chunk, pass, socket) => {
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

    it('stops queueing commands for a Redis that hangs', async () => {
      server.process.kill('SIGSTOP');
      await Promise.all(Array.from({ length: 1000 }, () => rejection(bank.applications.get('x'))));
      const [, second] = await Promise.all([0, 1].map(() => rejection(bank.applications.get('x'))));
      expect(second.cause.message).to.include('too many commands');
      server.process.kill('SIGCONT');
      await recovered();
    });

    it('will not touch a store of a newer format', async () => {
      await admin.set('oidc:{clients}:format', '2');
      const older = await startBank({ config: { adapter: redisAdapter(admin) } });
      expectRefusal(await older.register(await enrol()), 503, 'temporarily_unavailable', 'newer format');
      expect(await admin.keys('oidc:*')).to.have.length(1);
    });
  });
});
