import { randomBytes, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { startPgBouncer, startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { storedClient } from '../support/records.js';
import { startCluster, startRedis, startSentinel } from '../support/redis.js';

const MODELS =
  'AccessToken AuthorizationCode BackchannelAuthenticationRequest Client ClientCredentials DeviceCode Grant InitialAccessToken Interaction PreAuthorizedCode PushedAuthorizationRequest RefreshToken RegistrationAccessToken ReplayDetection Session';
const race = (attempt) => Promise.allSettled(Array.from({ length: 30 }, (_, index) => attempt(index)));
const outcomes = (results) => results.map(({ value, reason }) => value ?? reason?.error ?? 'done').sort();
const ranked = (rank, rest = '') => String(rank).padStart(RANK_DIGITS, '0') + rest;
const oneWinner = (winner, loser) => [winner, ...Array(29).fill(loser)].sort();

const inRedis = (start) => ({
  programs: ['redis-server'],
  start,
  open: (redis, prefix) => redisAdapter(redis, { prefix }),
});
const inPostgres = (start, options, ...programs) => ({
  programs: ['postgres', ...programs],
  start,
  options,
  open: (pool, schema) => postgresAdapter(pool, { schema }),
});

for (const [name, { programs = [], start, options, open }] of Object.entries({
  memory: { open: memoryAdapter },
  'one Redis': inRedis(startRedis),
  'Redis Sentinel': inRedis(startSentinel),
  'Redis Cluster': inRedis(startCluster),
  Postgres: inPostgres(startPostgres),
  'Postgres behind PgBouncer': inPostgres(startPgBouncer, {}, 'pgbouncer'),
  'Postgres with the option binary': inPostgres(startPostgres, { binary: true }),
  'Postgres with unusual settings': inPostgres(() => startPostgres(['default_transaction_isolation=repeatable read']), {
    pipeline: true,
    types: { getTypeParser: () => () => 'parsed by the host' },
  }),
})) {
  describe(`storage in ${name}`, () => {
    const isRedis = programs.includes('redis-server');
    let server;
    let client;
    let prefix;
    let adapter;
    let registry;
    let values;
    before(async function () {
      needs(this, ...programs);
      server = await start?.();
      client = server?.connect(options);
      if (isRedis) await client.ping();
    });
    after(async () => {
      await (isRedis ? client?.disconnect() : client?.end());
      await server?.stop();
    });
    beforeEach(() => {
      prefix = `${randomUUID()}:`;
      adapter = open(client, prefix);
      ({ registry, values } = ownStore(adapter));
    });
    const keysByNode = ({ nodes } = server) => Promise.all((nodes ?? [client]).map((node) => node.keys(`${prefix}*`)));

    it('keeps every model apart, exactly as given', async () => {
      const payload = (model) => ({
        kind: model,
        empty: [],
        none: {},
        nested: { big: 2 ** 53 - 1, text: 'é"\\\u2028' },
      });
      for (const model of MODELS.split(' ')) await adapter(model).upsert('id', payload(model), 60);
      for (const model of MODELS.split(' ')) {
        expect(await adapter(model).find('id')).to.deep.equal(payload(model));
        await adapter(model).destroy('id');
        expect(await adapter(model).find('id')).to.equal(undefined);
      }
    });

    it('finds a session by uid, across a change of id, and a device code by user code', async () => {
      const [sessions, codes] = [adapter('Session'), adapter('DeviceCode')];
      await sessions.upsert('old', { uid: 'u', jti: 'old' }, 60);
      await sessions.upsert('new', { uid: 'u', jti: 'new' }, 60);
      await sessions.destroy('old');
      expect((await sessions.findByUid('u')).jti).to.equal('new');
      await codes.upsert('d', { userCode: 'ABCD' }, 60);
      expect(await codes.findByUserCode('ABCD')).to.deep.equal({ userCode: 'ABCD' });
      await Promise.all([sessions.destroy('new'), codes.destroy('d')]);
      expect([await sessions.findByUid('u'), await codes.findByUserCode('ABCD')]).to.deep.equal([undefined, undefined]);
    });

    it("revokes a grant's tokens, for good, and no others", async () => {
      const [tokens, interactions] = [adapter('AccessToken'), adapter('Interaction')];
      await Promise.all([
        tokens.upsert('a', { grantId: 'g' }, 60),
        tokens.upsert('b', { grantId: 'h' }, 60),
        interactions.upsert('i', { grantId: 'g' }, 60),
      ]);
      await tokens.revokeByGrantId('g');
      await tokens.upsert('later', { grantId: 'g' }, 60);
      const found = await Promise.all([
        tokens.find('a'),
        tokens.find('b'),
        tokens.find('later'),
        interactions.find('i'),
      ]);
      expect(found.map(Boolean)).to.deep.equal([false, true, true, true]);
    });

    it('revokes each model on its own, also when all are revoked at once', async () => {
      const models = ['AccessToken', 'RefreshToken', 'AuthorizationCode', 'DeviceCode'].map((model) => adapter(model));
      const issue = (id) => Promise.all(models.map((model) => model.upsert(id, { grantId: 'g' }, 60)));
      const live = async (id) => (await Promise.all(models.map((model) => model.find(id)))).map(Boolean);
      await issue('first');
      await adapter('Interaction').revokeByGrantId('g');
      await models[0].revokeByGrantId('g');
      expect(await live('first')).to.deep.equal([false, true, true, true]);
      await issue('second');
      await models[1].revokeByGrantId('g');
      expect(await live('first')).to.deep.equal([false, false, true, true]);
      expect(await live('second')).to.deep.equal([true, false, true, true]);

      await issue('third');
      expect(outcomes(await race((index) => models[index % 4].revokeByGrantId('g')))).to.deep.equal(
        Array(30).fill('done'),
      );
      for (const id of ['first', 'second', 'third']) expect(await live(id)).to.deep.equal(Array(4).fill(false));
    });

    it('takes no more room for a grant however often it is revoked, and none for one that it does not have', async () => {
      const tokens = adapter('AccessToken');
      await tokens.revokeByGrantId('g');
      expect(await values.get('grant:g')).to.equal(undefined);
      const lengths = new Set();
      for (const id of 'abc') {
        await tokens.upsert(id, { grantId: 'g' }, 60);
        await tokens.revokeByGrantId('g');
        expect(await tokens.find(id)).to.equal(undefined);
        lengths.add((await values.get('grant:g')).length);
      }
      expect(lengths.size).to.equal(1);
    });

    it('lets one of 30 consume a code, and one of 30 claim a replay id', async () => {
      const codes = adapter('AuthorizationCode');
      await codes.upsert('c', { grantId: 'g', list: [] }, 60);
      expect(outcomes(await race(() => codes.consume('c')))).to.deep.equal(oneWinner('done', 'invalid_grant'));
      expect(await codes.find('c'))
        .to.deep.include({ list: [] })
        .and.have.property('consumed')
        .that.is.a('number');
      expect((await rejection(codes.consume('missing'))).error).to.equal('invalid_grant');
      expect(outcomes(await race(() => adapter('ReplayDetection').upsert('r', {}, 1e300)))).to.deep.equal(
        oneWinner('done', 'invalid_client'),
      );
    });

    it('writes a client only while its conditions hold, also in a race', async () => {
      const once = { key: 'k', ttl: 60 };
      expect(outcomes(await race(() => registry.write(storedClient({ softwareId: 'a' }), { once })))).to.deep.equal(
        oneWinner('written', 'replayed'),
      );
      expect(outcomes(await race(() => registry.write(storedClient({ softwareId: 'b' }), { limit: 1 })))).to.deep.equal(
        oneWinner('written', 'full'),
      );
      expect(outcomes(await race(() => registry.write(storedClient({ id: 'c' }), {})))).to.deep.equal(
        oneWinner('written', 'taken'),
      );

      const replaces = (await registry.find('c')).payload.obie_dcr.revision;
      expect(outcomes(await race(() => registry.write(storedClient({ id: 'c' }), { replaces })))).to.deep.equal(
        oneWinner('written', 'changed'),
      );
      expect([await registry.remove('c'), await registry.remove('c')]).to.deep.equal([true, false]);
      expect(await registry.write(storedClient({ id: 'c' }), { replaces })).to.equal('gone');
      expect((await registry.index.sift(undefined, 100, {})).entries).to.have.length(2);
    });

    it('lists newest first, and keeps a client in its place through an update', async () => {
      for (const id of 'abcd') await registry.write(storedClient({ id }), {});
      await adapter('Client').upsert('hosts', { client_id: 'hosts' });
      await registry.write(storedClient({ id: 'b', name: 'Renamed' }), {
        replaces: (await registry.find('b')).payload.obie_dcr.revision,
      });
      const first = (await registry.index.sift(undefined, 2, {})).entries;
      await registry.remove('c');
      const rest = (await registry.index.sift(first[1].position, 5, {})).entries;
      expect([...first, ...rest].map(({ clientId }) => clientId)).to.deep.equal([...'dcba']);
      expect(rest[0].search).to.include('renamed');
    });

    it('keeps a suspension apart from the clients', async () => {
      const client = storedClient({ id: 'a', softwareId: 's' });
      await registry.write(client, {});
      await registry.index.setSuspended('sandbox:s', true);
      await adapter('Client').upsert('a', client);
      expect(await registry.find('a')).to.deep.equal({ payload: client, suspended: true });
      expect(await adapter('Client').find('a')).to.equal(undefined);
      await registry.remove('a');
      expect(await registry.write(client, {})).to.equal('suspended');
      await registry.index.setSuspended('sandbox:s', false);
      expect(await registry.write(client, {})).to.equal('written');
    });

    it('says what is suspended, and lets a write through that is meant to pass a suspension', async () => {
      const { index } = registry;
      for (const software of ['sandbox:s', 'sandbox:s', 'production:t', 'sandbox:u'])
        await index.setSuspended(software, true);
      await index.setSuspended('sandbox:u', false);
      expect((await index.suspensions()).sort()).to.deep.equal(['production:t', 'sandbox:s']);
      expect(
        await Promise.all(['sandbox:s', 'sandbox:t', 'sandbox:u'].map((software) => index.isSuspended(software))),
      ).to.deep.equal([true, false, false]);

      const [first, second] = [0, 1].map(() => storedClient({ id: 'a', softwareId: 's' }));
      const replaces = first.obie_dcr.revision;
      expect(await registry.write(first, { evenIfSuspended: true })).to.equal('written');
      expect(await registry.write(second, { evenIfSuspended: true })).to.equal('taken');
      expect(await registry.write(second, { replaces })).to.equal('suspended');
      expect(await registry.write(second, { replaces, evenIfSuspended: true })).to.equal('written');
      expect(await registry.find('a')).to.deep.equal({ payload: second, suspended: true });
    });

    it('uses up a key only by a write that succeeds', async () => {
      const once = { key: 'k', ttl: 60 };
      await registry.write(storedClient({ id: 'a' }), {});
      expect(await registry.write(storedClient({ id: 'a' }), { once })).to.equal('taken');
      expect(await registry.write(storedClient(), { once })).to.equal('written');
      expect(await registry.write(storedClient(), { once })).to.equal('replayed');
    });

    it('has one winner for an id or a key that different software wants', async () => {
      const sameId = await race((index) => registry.write(storedClient({ id: 'a', softwareId: `s${index}` }), {}));
      expect(outcomes(sameId)).to.deep.equal(oneWinner('written', 'taken'));
      const sameKey = await race(() => registry.write(storedClient(), { once: { key: 'k', ttl: 60 } }));
      expect(outcomes(sameKey)).to.deep.equal(oneWinner('written', 'replayed'));
    });

    it("frees a slot on deletion, and lists a host's client from when it becomes a TPP's", async () => {
      await registry.put('late', { client_id: 'late' });
      expect(await registry.write(storedClient({ id: 'late' }), { replaces: 'any' })).to.equal('gone');
      for (const id of 'ab') {
        await registry.remove('a');
        expect(await registry.write(storedClient({ id, softwareId: 's' }), { limit: 1 })).to.equal('written');
      }
      await registry.put('late', storedClient({ id: 'late' }));
      expect((await registry.index.sift(undefined, 5, {})).entries.map(({ clientId }) => clientId)).to.deep.equal([
        'late',
        'b',
      ]);
    });

    it('advances a key, and never takes it back', async () => {
      await race((index) => values.advance('k', ranked((index * 7) % 30), 60));
      expect(await values.get('k')).to.equal(ranked(29));
      expect(await values.advance('k', ranked(9, 'z'), 60)).to.equal(false);
      for (const rest of ['z', 'a'.repeat(2 ** 20)]) {
        expect(await values.advance('k', ranked(29, rest), 60)).to.equal(true);
        expect((await values.get('k')) === ranked(29, rest)).to.equal(true);
      }
    });

    it('treats a key that has expired as absent in every call', async () => {
      for (const key of ['claim', 'hold', 'swap', 'get']) await values.set(key, 'old', 1);
      await values.hold('lasting', 'old', undefined);
      await values.hold('lasting', 'new', 1);
      await values.advance('advance', ranked(2), 1);
      await registry.write(storedClient(), { once: { key: 'k', ttl: 1 } });
      await sleep(1100);
      expect(await values.claim('claim', 'new', 60)).to.equal(true);
      expect(await values.hold('hold', 'new', 60)).to.equal('new');
      expect(await values.swap('swap', 'old', 'new')).to.equal(false);
      expect(await values.advance('advance', ranked(1), 60)).to.equal(true);
      expect([await values.get('get'), await values.get('lasting')]).to.deep.equal([undefined, 'old']);
      expect(await registry.write(storedClient(), { once: { key: 'k', ttl: 1 } })).to.equal('written');
    });

    it('takes any text, of any length, as an id or a value', async () => {
      const long = randomBytes(6000).toString('hex');
      const texts = [
        '\0',
        '\x01',
        '\x010',
        '\x011',
        '\\u0000',
        "'; --",
        '%',
        '_',
        '$1',
        '{a,"b"}',
        '😀',
        long,
        `${long}!`,
      ];
      for (const text of texts) {
        await adapter('Session').upsert(text, { uid: text, lone: '\ud800' }, 60);
        const client = storedClient({ id: text, softwareId: `s${text.slice(0, 2)}`, name: `${text}\udc00` });
        expect(await registry.write(client, { once: { key: text, ttl: 60 } })).to.equal('written');
      }
      for (const text of texts) {
        expect(await adapter('Session').findByUid(text)).to.deep.equal({ uid: text, lone: '\ud800' });
        expect((await registry.find(text)).payload.client_id).to.equal(text);
      }
      expect((await registry.index.sift(undefined, 99, {})).entries.map(({ clientId }) => clientId)).to.deep.equal(
        texts.toReversed(),
      );
      await registry.index.setSuspended('sandbox:s\0', true);
      expect(await registry.index.suspensions()).to.deep.equal(['sandbox:s\0']);
      expect((await registry.find('\0')).suspended).to.equal(true);
      await registry.put('a\ud800', { lone: '\ud800' });
      expect((await registry.find('a\ud800')).payload).to.deep.equal({ lone: '\ud800' });
    });

    it('leaves nothing of what expired or was deleted, and keeps a grant for its longest token', async () => {
      await adapter('RefreshToken').upsert('long', { grantId: 'g' }, 3);
      await adapter('AuthorizationCode').upsert('short', { grantId: 'g' }, 1);
      await adapter('AuthorizationCode').consume('short');
      await adapter('AccessToken').revokeByGrantId('g');
      await adapter('Session').upsert('s', { uid: 'u' }, 1);
      await adapter('DeviceCode').upsert('d', { userCode: 'c', grantId: 'h' }, 0.2);
      await registry.write(storedClient({ id: 'a' }), { once: { key: 'k', ttl: 1 } });
      await registry.remove('a');
      await sleep(1100);
      expect(await adapter('AuthorizationCode').find('short')).to.equal(undefined);
      expect(await adapter('Session').findByUid('u')).to.equal(undefined);
      expect(await adapter('RefreshToken').find('long')).to.deep.equal({ grantId: 'g' });
      if (isRedis)
        await eventually(
          async () => expect((await keysByNode()).flat()).to.deep.equal([`${prefix}{clients}:format`]),
          5000,
        );
    });

    it('serves a real provider, and the next one after a restart', async () => {
      const first = await startBank({ config: { adapter } });
      const app = await first.onboard();
      const { refresh_token } = await first.userTokens(app);
      const next = await startBank({ config: { adapter: start ? open(client, prefix) : adapter } });
      expect(expectStatus(await next.manage(app.tpp, 'GET', app.id, app.token), 200)).to.deep.equal(app.client);
      expectStatus(await next.token(app.tpp, app.client, { grant_type: 'refresh_token', refresh_token }), 200);
    });

    it("keeps a customer's refresh token when the host revokes the grant's access tokens", async () => {
      const bank = await startBank({ config: { adapter } });
      const app = await bank.onboard();
      const { access_token, refresh_token } = await bank.userTokens(app);
      await bank.provider.AccessToken.revokeByGrantId((await bank.provider.AccessToken.find(access_token)).grantId);
      expectStatus(await bank.userinfo(app.tpp, access_token), 401);
      const next = expectStatus(await bank.refresh(app, refresh_token), 200);
      expectStatus(await bank.userinfo(app.tpp, next.access_token), 200);
    });

    if (!start) {
      it('never evicts a client', async () => {
        for (let i = 0; i < 5000; i++) await registry.write(storedClient({ id: `c${i}` }), {});
        expect((await registry.find('c0')).payload.client_id).to.equal('c0');
      });
    }

    if (start === startCluster) {
      it('puts clients in one slot, and spreads tokens over the nodes', async () => {
        for (let i = 0; i < 10; i++) await registry.write(storedClient(), { once: { key: `k${i}`, ttl: 60 } });
        expect((await keysByNode()).filter((keys) => keys.length > 0)).to.have.length(1);
        for (let i = 0; i < 100; i++) await adapter('AccessToken').upsert(`t${i}`, { grantId: 'g' }, 60);
        for (const keys of await keysByNode())
          expect(keys.filter((key) => key.includes('AccessToken'))).to.have.length.above(5);
      });
    }

    /** Servers of the test's own, as it leaves one of them frozen. */
    async function startToFail() {
      const own = await start();
      const redis = own.connect();
      await redis.ping();
      return { own, redis, ...ownStore(open(redis, prefix)) };
    }

    if (start === startCluster) {
      it('goes on after a failover from a master that hangs', async () => {
        const { own, registry } = await startToFail();
        await registry.write(storedClient({ id: 'before' }), {});
        await own.failOver((await keysByNode(own)).findIndex((keys) => keys.length > 0));
        await eventually(async () => expect((await registry.find('before')).payload.client_id).to.equal('before'));
      });
    }

    if (start === startSentinel) {
      it('goes on after a failover from a master that hangs', async () => {
        const { own, redis, registry } = await startToFail();
        await registry.write(storedClient({ id: 'before' }), {});
        await redis.wait(1, 2000);
        own.master.process.kill('SIGSTOP');
        await eventually(async () => expect(await registry.write(storedClient(), {})).to.equal('written'));
        expect((await registry.find('before')).payload.client_id).to.equal('before');
      });
    }
  });
}
