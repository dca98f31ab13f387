import { hash, randomBytes, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { deleting, storing } from '../../src/storage/changes.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { readSummary } from '../../src/storage/summary.ts';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { startPgBouncer, startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { put, remove, setSuspended, storedClient } from '../support/records.js';
import { startCluster, startRedis, startSentinel } from '../support/redis.js';

const MODELS =
  'AccessToken AuthorizationCode BackchannelAuthenticationRequest Client ClientCredentials DeviceCode Grant InitialAccessToken Interaction PreAuthorizedCode PushedAuthorizationRequest RefreshToken RegistrationAccessToken ReplayDetection Session';
const race = (attempt) => Promise.allSettled(Array.from({ length: 30 }, (_, index) => attempt(index)));
const outcomes = (results) => results.map(({ value, reason }) => value ?? reason?.error ?? 'done').sort();
const ranked = (rank, rest = '') => String(rank).padStart(RANK_DIGITS, '0') + rest;
const event = (rank, more) => ({
  id: ranked(rank),
  json: `event ${rank}`,
  share: 's',
  caller: 'c',
  terms: [],
  ...more,
});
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
    binary: true,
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
    let events;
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
      ({ registry, values, events } = ownStore(adapter));
    });
    const add = (client, more) => registry.write({ ...storing(storedClient(client), undefined), ...more });
    const listed = async (...range) =>
      (await registry.list(...range)).map(({ summary }) => readSummary(summary).clientId);
    const logged = async () => (await events.read(undefined, undefined, 99)).map(({ json }) => json);
    /** A server has a clock of its own. */
    const passSecond = () => (start ? sleep(1100) : travel(1.1));
    const keysByNode = ({ nodes } = server) => Promise.all((nodes ?? [client]).map((node) => node.keys(`${prefix}*`)));

    it("changes a consent's record only from the revision that it replaces, and lists every record", async () => {
      const { consents } = ownStore(adapter);
      const keptUntil = now() + 600;
      const write = (revision, replaces, key = 'key') =>
        consents.write({ key, revision, replaces, json: `${key} \0 ${revision}`, keptUntil });
      expect([await consents.find('key'), await write('first', 'unknown')]).to.deep.equal([undefined, 'changed']);
      expect([await write('first'), await write('first'), await write('late')]).to.deep.equal([
        'written',
        'written',
        'changed',
      ]);
      const results = await race((index) => write(`second ${index}`, 'first'));
      expect(outcomes(results)).to.deep.equal(oneWinner('written', 'changed'));
      const winner = `key \0 second ${results.findIndex(({ value }) => value === 'written')}`;
      expect(await consents.find('key')).to.equal(winner);

      const keys = Array.from({ length: 510 }, (_, index) => `key ${index}`);
      for (let at = 0; at < keys.length; at += 30)
        await Promise.all(keys.slice(at, at + 30).map((key) => write('r', undefined, key)));
      const all = [];
      for await (const json of consents.all()) all.push(json);
      expect(all.sort()).to.deep.equal([winner, ...keys.map((key) => `${key} \0 r`)].sort());
    });

    if (isRedis || !start)
      it("drops a consent's record, and its place in the list, when its time has passed", async () => {
        const { consents } = ownStore(adapter);
        const write = (key, seconds) => consents.write({ key, revision: 'r', json: key, keptUntil: now() + seconds });
        await write('old', 60);
        if (isRedis) expect(await client.ttl(`${prefix}{clients}:consent:old`)).to.be.within(50, 60);
        travel(61);
        await write('new', 60);
        const all = [];
        for await (const json of consents.all()) all.push(json);
        expect(all).to.deep.equal(['new']);
      });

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

    it('keeps a token or a code under its hash, and gives its value back only to its holder', async () => {
      const [tokens, id] = [adapter('RefreshToken'), randomUUID()];
      await tokens.upsert(id, { jti: id, grantId: 'g' }, 60);
      await tokens.consume(id);
      expect(await tokens.find(id)).to.include({ jti: id });
      const hashed = hash('sha256', id, 'base64url');
      expect(await values.get(`RefreshToken#${hashed}`))
        .to.include('consumed')
        .and.not.include(id);
      expect(await tokens.find(hashed)).to.equal(undefined);
    });

    it('writes a client only while its conditions hold, also in a race', async () => {
      const once = { key: 'k', ttl: 60 };
      expect(outcomes(await race(() => add({}, { once })))).to.deep.equal(oneWinner('written', 'replayed'));
      expect(outcomes(await race(() => add({ softwareId: 'b' }, { limit: 1 })))).to.deep.equal(
        oneWinner('written', 'full'),
      );
      expect(outcomes(await race((index) => add({ id: 'c', softwareId: `s${index}` })))).to.deep.equal(
        oneWinner('written', 'changed'),
      );
      const { payload } = await registry.find('c');
      const update = (index) =>
        add({ id: 'c', softwareId: payload.software_id }, { replaces: payload.obie_dcr.revision, event: event(index) });
      expect(outcomes(await race(update))).to.deep.equal(oneWinner('written', 'changed'));
      expect([await listed(undefined, 100), await logged()].map(({ length }) => length)).to.deep.equal([3, 1]);
    });

    it('keeps the limit exact while clients come and go', async () => {
      const register = () => add({ softwareId: 's' }, { limit: 3 });
      for (let round = 0; round < 2; round++) {
        const leaving = await listed(undefined, 9);
        await Promise.all([race(register), ...leaving.map((id) => remove(registry, id))]);
        expect((await listed(undefined, 9)).length).to.be.at.most(3);
        await race(register);
        expect(await listed(undefined, 9)).to.have.length(3);
      }
    });

    it('takes each change twice as once, and nothing of one that comes after a later change', async () => {
      const [first, second] = [0, 1].map(() => storedClient({ id: 'a', softwareId: 's' }));
      const changes = [
        { ...storing(first, undefined), limit: 1, once: { key: 'k', ttl: 60 } },
        storing(second, first.obie_dcr.revision),
        deleting(second),
      ];
      for (const [index, change] of changes.entries()) {
        for (const _ of 'ab') expect(await registry.write({ ...change, event: event(index) })).to.equal('written');
        expect(await registry.write(change), 'with the history off').to.equal('written');
        for (const late of changes.slice(0, index)) expect(await registry.write(late)).to.equal('changed');
        expect((await registry.find('a'))?.payload).to.deep.equal([first, second][index]);
        expect(await registry.deletion('a')).to.equal(change.record ? undefined : change.revision);
      }
      expect(await logged()).to.deep.equal(['event 2', 'event 1', 'event 0']);
      expect(await add({ id: 'never' }, { replaces: 'any' })).to.equal('changed');

      const again = (id, replaces) => add({ id, softwareId: 's' }, { limit: 1, replaces });
      expect([await again('a', changes[2].revision), await again('b')]).to.deep.equal(['written', 'full']);
      expect(await registry.write(changes[2])).to.equal('changed');
    });

    it('changes a status only from the revision that it names, with its event', async () => {
      const status = (suspended, revision, replaces) => ({ suspended, revision, ...(replaces && { replaces }) });
      const first = await race((index) =>
        registry.setStatus('firm:sandbox:org', status(true, `r${index}`), event(index)),
      );
      expect(outcomes(first)).to.deep.equal(oneWinner('written', 'changed'));
      const { revision } = await registry.status('firm:sandbox:org');
      const resume = { ...status(false, 'resumed', revision), event: { reason: 'é\0' } };
      for (const _ of 'ab') expect(await registry.setStatus('firm:sandbox:org', resume, event(40))).to.equal('written');
      expect([await registry.status('firm:sandbox:org'), await registry.suspended()]).to.deep.equal([resume, []]);

      await setSuspended(registry, 'firm:sandbox:org');
      expect(await registry.setStatus('firm:sandbox:org', resume)).to.equal('changed');
      expect(await registry.setStatus('sandbox:new', resume)).to.equal('changed');
      expect([await registry.suspended(), (await logged()).length]).to.deep.equal([['firm:sandbox:org'], 2]);
    });

    it('stops a client by its software or its firm, and no other', async () => {
      for (const id of 'abc') await add({ id, orgId: id });
      for (const party of ['sandbox:a', 'firm:sandbox:b', 'firm:sandbox:C', 'production:c', 'sandbox:c'])
        await setSuspended(registry, party);
      await setSuspended(registry, 'sandbox:c', false);
      const found = await Promise.all([...'abc'].map((id) => registry.find(id)));
      expect(found.map(({ suspended }) => suspended)).to.deep.equal([true, true, false]);
    });

    it('lists newest first, and keeps a client in its place through an update, but not a deletion', async () => {
      for (const id of 'abcde') await add({ id });
      await adapter('Client').upsert('hosts', { client_id: 'hosts' });
      for (const id of 'ab') await registry.setCertificate(id, { subject: 'CN=a', expiresAt: 253_402_300_799 });
      await remove(registry, 'a');
      for (const id of 'ba') await put(registry, storedClient({ id, name: 'Renamed' }));
      const first = await registry.list(undefined, 3);
      await remove(registry, 'd');
      const lines = [...first, ...(await registry.list(first[2].position, 5))];
      expect(lines.map(({ summary }) => readSummary(summary).clientId)).to.deep.equal([...'aedcb']);
      expect([lines[0].expiresAt, lines[4].expiresAt]).to.deep.equal([undefined, 253_402_300_799]);
      expect(readSummary(lines[4].summary)).to.include({ softwareName: 'renamed' });
    });

    it("keeps TPPs apart from the provider's Client adapter", async () => {
      await add({ id: 'a' });
      expect(await adapter('Client').find('a')).to.equal(undefined);
      await adapter('Client').destroy('a');
      expect(await listed(undefined, 9)).to.deep.equal(['a']);
    });

    it('uses up a key, and stores an event, only by a write that succeeds', async () => {
      const once = { key: 'k', ttl: 60 };
      await add({ id: 'a' });
      expect(await add({ id: 'a' }, { once, event: event(1) })).to.equal('changed');
      expect(await add({ softwareId: 'a' }, { once, event: event(2), limit: 1 })).to.equal('full');
      expect(await add({}, { once, event: event(3) })).to.equal('written');
      expect(await add({}, { once, event: event(4) })).to.equal('replayed');
      expect(await logged()).to.deep.equal(['event 3']);
    });

    it('trims each caller and then the share, oldest first', async () => {
      const callers = [...'aabbbac'];
      await events.append([event(0, { share: 'other' }), ...callers.map((caller, n) => event(n + 1, { caller }))]);
      await events.trim({ name: 's', size: 4, perCaller: 2 }, ['a', 'b']);
      expect(await logged()).to.deep.equal([7, 6, 5, 4, 0].map((n) => `event ${n}`));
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
      await add({}, { once: { key: 'k', ttl: 1 } });
      await passSecond();
      expect(await values.claim('claim', 'new', 60)).to.equal(true);
      expect(await values.hold('hold', 'new', 60)).to.equal('new');
      expect(await values.swap('swap', 'old', 'new')).to.equal(false);
      expect(await values.advance('advance', ranked(1), 60)).to.equal(true);
      expect([await values.get('get'), await values.get('lasting')]).to.deep.equal([undefined, 'old']);
      expect(await add({}, { once: { key: 'k', ttl: 1 } })).to.equal('written');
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
        const client = { id: text, softwareId: `s${text.slice(0, 2)}`, name: `${text}\udc00` };
        expect(await add(client, { once: { key: text, ttl: 60 } })).to.equal('written');
      }
      for (const text of texts) {
        expect(await adapter('Session').findByUid(text)).to.deep.equal({ uid: text, lone: '\ud800' });
        expect((await registry.find(text)).payload.client_id).to.equal(text);
      }
      expect(await listed(undefined, 99)).to.deep.equal(texts.toReversed());
      await setSuspended(registry, 'sandbox:s\0');
      expect(await registry.suspended()).to.deep.equal(['sandbox:s\0']);
      expect((await registry.find('\0')).suspended).to.equal(true);
    });

    it('leaves nothing of what has expired, and keeps a grant for its longest token', async () => {
      await adapter('RefreshToken').upsert('long', { grantId: 'g' }, 60);
      await adapter('AuthorizationCode').upsert('short', { grantId: 'g' }, 1);
      await adapter('AuthorizationCode').consume('short');
      await adapter('AccessToken').revokeByGrantId('g');
      await adapter('Session').upsert('s', { uid: 'u' }, 1);
      await adapter('DeviceCode').upsert('d', { userCode: 'c', grantId: 'h' }, 0.2);
      await passSecond();
      expect(await adapter('AuthorizationCode').find('short')).to.equal(undefined);
      expect(await adapter('Session').findByUid('u')).to.equal(undefined);
      expect(await adapter('RefreshToken').find('long')).to.deep.equal({ grantId: 'g' });
      if (!isRedis) return;
      const left = (await keysByNode()).flat().filter((key) => !key.endsWith(':format'));
      expect(left, 'the token and its grant').to.have.length(2);
      for (const key of left) expect(await client.ttl(key)).to.be.within(1, 60);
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

    if (isRedis) {
      it('refuses a second copy of a registration that met the limit, although there is room by then', async () => {
        await add({ id: 'a', softwareId: 's' });
        const change = { ...storing(storedClient({ softwareId: 's' }), undefined), limit: 1 };
        expect(await registry.write(change)).to.equal('full');
        await remove(registry, 'a');
        expect(await registry.write(change)).to.equal('full');
      });
    }

    if (!start) {
      it('never evicts a client', async () => {
        for (let i = 0; i < 5000; i++) await add({ id: `c${i}` });
        expect((await registry.find('c0')).payload.client_id).to.equal('c0');
      });
    }

    if (start === startCluster) {
      it('puts clients and their history in one slot, and spreads tokens over the nodes', async () => {
        for (let i = 0; i < 10; i++) await add({}, { once: { key: `k${i}`, ttl: 60 }, event: event(i) });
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
      return { own, ...ownStore(open(redis, prefix)) };
    }

    if (start === startCluster) {
      it('goes on after a failover from a master that hangs', async () => {
        const { own, registry } = await startToFail();
        await put(registry, storedClient({ id: 'before' }));
        await own.failOver((await keysByNode(own)).findIndex((keys) => keys.length > 0));
        await eventually(async () => expect((await registry.find('before')).payload.client_id).to.equal('before'));
      });

      it('opens a new connection although the only startup node has gone', async () => {
        const { own, registry, close } = await startToFail();
        await put(registry, storedClient({ id: 'before' }));
        await own.failOver(0);
        close();
        await eventually(async () => expect((await registry.find('before')).payload.client_id).to.equal('before'));
      });
    }

    if (start === startSentinel) {
      it('goes on after a failover from a master that hangs', async () => {
        const { own, registry } = await startToFail();
        await put(registry, storedClient({ id: 'before' }));
        await own.replicated();
        own.master.process.kill('SIGSTOP');
        await eventually(() => put(registry, storedClient()));
        expect((await registry.find('before')).payload.client_id).to.equal('before');
      });
    }
  });
}
