import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { eventually, launch, rejection } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { startRelay } from '../support/relay.js';

const SOON_MS = 5000;

describe("the host's ioredis client", () => {
  let server, admin, relay;
  beforeEach(async function () {
    needs(this, 'redis-server');
    server = await startRedis(['repl-diskless-sync-delay 0']);
    admin = server.connect();
    relay = await startRelay(server.port);
  });
  afterEach(() => server?.stop());

  /** A client that reaches Redis by the relay, as by a name, and what has happened to its connection since. */
  async function lend(options) {
    const host = server.connect({ port: relay.port, ...options });
    const grants = redisAdapter(host)('Grant');
    await grants.upsert('before', { n: 1 }, 60);
    const upsets = [];
    for (const event of ['close', 'reconnecting', 'connect']) host.on(event, () => upsets.push(event));
    return { host, grants, upsets };
  }

  /** Holds back what the next connection to send sends. Gives the call that lets it through. */
  function hangOne() {
    const held = [];
    let hung;
    relay.intercept = (_chunk, pass, socket) => {
      hung ??= socket;
      if (socket === hung) held.push(pass);
      else pass();
    };
    return () => {
      relay.mend();
      for (const pass of held) pass();
    };
  }

  const connections = async () => (await admin.client('LIST', 'TYPE', 'normal')).trim().split('\n').length - 1;
  const writes = (grants) => eventually(() => grants.upsert('after', { n: 2 }, 60), SOON_MS);

  it('is not reconnected when Redis stalls, so its commands run once', async () => {
    const { host, grants, upsets } = await lend();
    server.pause();
    const pushed = host.rpush('payments', 'one');
    for (let round = 0; round < 2; round++) expect(await rejection(grants.find('before'))).to.include({ status: 503 });
    await sleep(100);
    server.resume();
    await pushed;
    await writes(grants);
    expect([await host.lrange('payments', 0, -1), upsets]).to.deep.equal([['one'], []]);
  });

  it('stays with the old master after a failover behind one name, while we reach the new one within seconds', async () => {
    const next = await startRedis([`replicaof 127.0.0.1 ${server.port}`]);
    await next.process.printed(/Finished with success/);
    const { host, grants, upsets } = await lend({ keyPrefix: 'own:' });
    await host.select(3);
    const tokens = redisAdapter(host)('ClientCredentials');
    await grants.upsert('before', { n: 1 }, 60);
    await host.wait(1, 5000);
    const promoted = next.connect({ db: 3 });
    await promoted.replicaof('NO', 'ONE');
    await admin.replicaof('127.0.0.1', next.port);

    // The name lags behind, so the first new connection reaches the old master too.
    expect((await rejection(tokens.upsert('t', {}, 60))).cause.message).to.include('READONLY');
    await eventually(async () => expect(await connections()).to.equal(2));
    relay.target = next.port;
    await writes(grants);
    await tokens.upsert('t', {}, 60);
    expect(await grants.find('before')).to.deep.equal({ n: 1 });
    expect(await promoted.exists('own:oidc:Grant:after', 'own:oidc:ClientCredentials:t')).to.equal(2);
    expect([(await host.role())[0], upsets]).to.deep.equal(['slave', []]);
    await eventually(async () => expect(await connections()).to.equal(1), SOON_MS);
    await next.stop();
  });

  for (const [name, options] of Object.entries({ ours: {}, "the host's": { commandTimeout: 300 } })) {
    it(`is passed over once it hangs past a time limit of ${name}, and used again when it has reconnected`, async () => {
      const { host, grants } = await lend(options);
      const id = await host.client('ID');
      hangOne();
      await rejection(grants.find('before'));
      await writes(grants);
      expect(await connections()).to.equal(2);

      const ready = new Promise((resolve) => host.once('ready', resolve));
      await admin.client('KILL', 'ID', id);
      await ready;
      await eventually(async () => expect(await connections()).to.equal(1), SOON_MS);
      await writes(grants);
    });
  }

  it('brings back no grant that was destroyed while it hung', async () => {
    const { host, grants } = await lend();
    const release = hangOne();
    await rejection(grants.upsert('before', { n: 2 }, 60));
    await eventually(() => grants.destroy('before'), SOON_MS);
    release();
    await host.ping();
    expect(await grants.find('before')).to.equal(undefined);
  });

  for (const end of ['quit', 'disconnect']) {
    it(`takes our own connection with it on ${end}(), and the program exits`, async () => {
      const program = `
        import { setTimeout as sleep } from 'node:timers/promises';
        import { Redis } from 'ioredis';
        import { redisAdapter } from './adapters/redis/index.ts';
        const host = new Redis('${server.url}');
        const grants = redisAdapter(host)('Grant');
        await grants.find('a');
        const blocked = host.blpop('nothing', 2.5);
        await grants.find('a').catch(() => console.log('refused'));
        await blocked;
        await host.${end}();
        await sleep(200);
        console.log('ended');
        process.stdin.resume();`;
      const child = launch(process.execPath, [
        '--import=./test/support/typescript.js',
        '--input-type=module',
        '-e',
        program,
      ]);
      await child.printed(/refused\nended/);
      expect(await admin.info('stats')).to.include('total_connections_received:3\r');
      await eventually(async () => expect(await connections()).to.equal(0), SOON_MS);
      child.stdin.end();
      expect(await child.exited, child.output).to.deep.equal([0, null]);
    });
  }

  it('keeps no program alive with changes in doubt, once it is disconnected in an outage on ioredis 5', async () => {
    const program = `
      import { setTimeout as sleep } from 'node:timers/promises';
      import { Redis } from 'ioredis-5.10';
      import { redisAdapter } from './adapters/redis/index.ts';
      import { ownStore } from './src/storage/adapter.ts';
      const host = new Redis('${server.url}', { retryStrategy: () => 5000 }).on('error', () => {});
      const { index } = ownStore(redisAdapter(host)).registry;
      await index.setSuspended('a', true);
      host.shutdown('NOSAVE').catch(() => {});
      const change = (pause) => sleep(pause).then(() => index.setSuspended('a', true, { saw() {}, awaits: (work) => work.catch(() => {}) }));
      await Promise.allSettled([100, 800].map(change));
      host.disconnect();
      await sleep(500);`;
    const child = launch(process.execPath, [
      '--import=./test/support/typescript.js',
      '--input-type=module',
      '-e',
      program,
    ]);
    expect(await child.exited, child.output).to.deep.equal([0, null]);
  });

  it('gets no connection of ours after it has ended', async () => {
    const { host, grants } = await lend();
    await host.quit();
    await eventually(() => expect(host.status).to.equal('end'));
    for (let round = 0; round < 2; round++) {
      expect(await rejection(grants.find('before'))).to.include({ status: 503 });
      await sleep(100);
    }
    expect(await connections()).to.equal(0);
  });
});
