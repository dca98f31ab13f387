import { AsyncLocalStorage } from 'node:async_hooks';
import { mock } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import { Redis as OlderRedis } from 'ioredis-5';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { atEnd, eventually, freePort, launch, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { compiledUrl } from '../support/compiled.js';
import { needs } from '../support/programs.js';
import { replicated, startRedis } from '../support/redis.js';
import { startRelay } from '../support/relay.js';
import { withShortStoreLimits } from '../support/time-limits.js';

const SOON_MS = 5000;

for (const [version, Client] of Object.entries({ ioredis: Redis, 'ioredis-5': OlderRedis }))
  describe(`redisAdapter's own connection, on ${version}`, () => {
    let server, admin, relay;
    beforeEach(async function () {
      needs(this, 'redis-server');
      server = await startRedis(['repl-diskless-sync-delay 0']);
      admin = server.connect();
      relay = await startRelay(server.port);
    });
    afterEach(() => server?.stop());

    /** A client that reaches Redis by the relay, as by a name, and what has happened to its connection since. */
    async function lend(options, prepare) {
      const host = new Client({ host: '127.0.0.1', port: relay.port, ...options }).on('error', () => {});
      atEnd(() => host.disconnect());
      await (prepare?.(host) ?? host.ping());
      const grants = redisAdapter(host)('Grant');
      await grants.upsert('before', { n: 1 }, 60);
      const upsets = [];
      for (const event of ['close', 'reconnecting', 'connect']) host.on(event, () => upsets.push(event));
      return { host, grants, upsets };
    }

    const connections = async () => (await admin.client('LIST', 'TYPE', 'normal')).trim().split('\n').length - 1;
    const hasConnections = (count) => eventually(async () => expect(await connections()).to.equal(count), SOON_MS);
    const writes = (grants) => eventually(() => grants.upsert('after', { n: 2 }, 60), SOON_MS);

    async function demote() {
      const next = await startRedis([`replicaof 127.0.0.1 ${server.port}`]);
      await next.process.printed(/Finished with success/);
      await replicated(server);
      await next.connect().replicaof('NO', 'ONE');
      // Not of the new master, so that it goes on holding what is out of date.
      await admin.replicaof('127.0.0.1', await freePort());
      return next;
    }

    it("leaves the host's alone when Redis stalls, so its commands run once", async () => {
      const { host, grants, upsets } = await lend();
      server.pause();
      const pushed = host.rpush('payments', 'one');
      for (let round = 0; round < 2; round++)
        expect(await rejection(withShortStoreLimits(() => grants.find('before')))).to.include({ status: 503 });
      server.resume();
      await pushed;
      await writes(grants);
      expect([await host.lrange('payments', 0, -1), upsets]).to.deep.equal([['one'], []]);
    });

    it("does not wait for the host's blocking commands, or take its short time limit", async () => {
      const { host, grants } = await lend({ commandTimeout: 300 });
      host.blpop('nothing', 10).catch(() => {});
      relay.interceptReply = (_chunk, pass) => setTimeout(pass, 400);
      expect(await grants.find('before')).to.deep.equal({ n: 1 });
    });

    it('reads nothing from a master that has become a replica, and follows the name to the new one', async () => {
      const { host, grants, upsets } = await lend({ keyPrefix: 'own:' }, (own) => own.select(3));
      const next = await demote();
      const promoted = next.connect({ db: 3 });
      await promoted.set('own:oidc:Grant:before', '{"n":"new"}');
      travel(1);
      // The name lags behind, so new connections reach the old master too.
      for (let round = 0; round < 3; round++)
        expect((await rejection(grants.find('before'))).cause.message).to.include('READONLY');
      relay.target = next.port;
      await eventually(async () => expect(await grants.find('before')).to.deep.equal({ n: 'new' }), SOON_MS);
      expect([(await host.role())[0], upsets]).to.deep.equal(['slave', []]);
      await next.stop();
    });

    it('takes no reply to a command that was sent again to a replica', async () => {
      const next = await demote();
      relay.target = next.port;
      const { grants } = await lend();
      relay.intercept = (chunk, pass, link) => {
        if (!chunk.includes('Grant:before')) return pass();
        relay.mend().target = server.port;
        link.destroy();
      };
      expect((await rejection(grants.find('before'))).cause.message).to.include('READONLY');
      await next.stop();
    });

    it('is replaced when it falls silent, and then fails no call', async () => {
      const { grants } = await lend();
      for (const link of relay.links) link.vanish();
      await withShortStoreLimits(() => grants.find('before')).catch(() => {});
      expect(await grants.find('before')).to.deep.equal({ n: 1 });
    });

    it('sends nothing whose caller gave up while it was down', async () => {
      const { grants } = await lend();
      relay.intercept = () => {};
      await admin.client('KILL', 'TYPE', 'normal');
      await sleep(50);
      await rejection(withShortStoreLimits(() => grants.upsert('late', {}, 60)));
      relay.mend();
      await writes(grants);
      expect(await grants.find('late')).to.equal(undefined);
    });

    it('names a wrong password, and takes the right one from the host without a restart', async () => {
      const { host, grants } = await lend();
      await admin.config('SET', 'requirepass', 'right');
      host.options.password = 'wrong';
      await admin.client('KILL', 'TYPE', 'normal');
      await eventually(async () =>
        expect((await rejection(grants.find('a'))).cause.message).to.match(/WRONGPASS|NOAUTH/),
      );
      host.options.password = 'right';
      await writes(grants);
    });

    it("gives each command in its own caller's async context, and concurrent ones in one write", async () => {
      const { grants } = await lend({ enableAutoPipelining: true });
      const [context, seen, chunks] = [new AsyncLocalStorage(), [], []];
      const { sendCommand } = Client.prototype;
      const spy = mock.method(Client.prototype, 'sendCommand', function (command, ...rest) {
        if (/Grant:/.test(command.args[0])) seen.push(`${command.args[0]} by ${context.getStore()}`);
        return sendCommand.call(this, command, ...rest);
      });
      await sleep(10);
      relay.intercept = (chunk, pass) => chunks.push(chunk) && pass();
      await Promise.all([...'abc'].map((id) => context.run(id, grants.find, id))).finally(() => spy.mock.restore());
      expect(seen).to.deep.equal([...'abc'].map((id) => `oidc:Grant:${id} by ${id}`));
      expect(chunks).to.have.length(1);
    });

    it('is one for all adapters, ends with dcr.close, and opens again for a later call', async () => {
      const { host } = await lend();
      const wrapped = (model) => ({ ...redisAdapter(host)(model) });
      const bank = await startBank({ config: { adapter: wrapped } });
      const app = await bank.onboard();
      await hasConnections(2);
      await bank.dcr.close();
      await hasConnections(1);
      expectStatus(await app.takeToken(), 200);
      expect(await host.ping()).to.equal('PONG');
    });

    for (const end of ['quit', 'disconnect']) {
      it(`ends with the host's ${end}(), and is not opened again`, async () => {
        const { host, grants } = await lend();
        await host[end]();
        await hasConnections(0);
        expect((await rejection(grants.find('before'))).cause.message).to.include('has been closed');
        expect(await connections()).to.equal(0);
      });
    }

    it('keeps no program alive once the host has disconnected in an outage', async () => {
      const program = `
        import { Redis } from '${version}';
        import { redisAdapter } from '${compiledUrl('adapters/redis/index.ts')}';
        const host = new Redis('${server.url}', { retryStrategy: () => 5000 }).on('error', () => {});
        const grants = redisAdapter(host)('Grant');
        await grants.find('a');
        host.shutdown('NOSAVE').catch(() => {});
        await new Promise((resolve) => host.once('reconnecting', resolve));
        await grants.find('a').catch(() => {});
        host.disconnect();`;
      const child = launch(process.execPath, ['--input-type=module', '-e', program]);
      expect(await child.exited, child.output).to.deep.equal([0, null]);
    });
  });
