import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { issue } from '../../src/testing/authority.ts';
import { keystoreEntry } from '../../src/testing/keys.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { now, travel } from '../support/clock.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { directory, enrol, sandbox, using } from '../support/world.js';

const { savedAt, given, keys } = JSON.parse(readFileSync('test/fixtures/format-1.json', 'utf8'));

describe('what format 1 stored', () => {
  let redis;
  let bank;
  let keystore;
  before(async function () {
    needs(this, 'redis-server');
    redis = (await startRedis()).connect();
  });
  beforeEach(async () => {
    await redis.flushall();
    for (const [key, { type, ttl, value }] of Object.entries(keys)) {
      if (type === 'string') await redis.set(key, value);
      if (type === 'hash') await redis.hset(key, value);
      if (type === 'set') await redis.sadd(key, value);
      if (type === 'zset') await redis.zadd(key, value.toReversed());
      if (ttl) await redis.expire(key, ttl);
    }
    // The keystores that the stored clients name are gone, so each test lists a certificate of its own there.
    const stored = [given.active.jwks_uri, given.plain.jwks_uri];
    const fetch = (url, init) => (stored.includes(url) ? Response.json(keystore) : directory.fetch(url, init));
    bank = await startBank({ options: { maxClientsPerSoftware: 2 }, config: { adapter: redisAdapter(redis), fetch } });
  });

  async function callerWith(subject) {
    const transport = await issue({ subject, kind: 'transport', issuer: sandbox.ca });
    keystore = { keys: [keystoreEntry(transport, 'tls')] };
    return using({}, transport);
  }

  it('gives the applications, in order and by search', async () => {
    const summary = async (query) =>
      (await bank.applications.list(query)).items.map(({ clientId, status }) => [clientId, status]);
    expect(await summary()).to.deep.equal([
      [given.plain.client_id, 'active'],
      [given.suspended.client_id, 'suspended'],
      [given.secret.client_id, 'active'],
      [given.active.client_id, 'active'],
    ]);
    expect(await summary({ search: 'plain app' })).to.deep.equal([[given.plain.client_id, 'active']]);
  });

  it('gives every record, token and grant', async () => {
    travel(savedAt - now());
    const { provider, applications } = bank;
    const { tokens } = given;
    const revoked = JSON.parse(keys[`oidc:RefreshToken:${tokens.revoked}`].value).grantId;
    for (const [key, { value }] of Object.entries(keys)) {
      const [, model, id] = /^oidc:([A-Z]\w+):(.*)$/.exec(key) ?? [];
      if (!model) continue;
      const { grantEpoch, ...record } = JSON.parse(value);
      expect(await redisAdapter(redis)(model).find(id), key).to.deep.equal(
        record.grantId === revoked ? undefined : record,
      );
    }
    const active = async (token) => (await bank.introspect(token)).active;
    expect(
      await Promise.all([tokens.client, tokens.access, tokens.refresh, tokens.revoked, tokens.suspended].map(active)),
    ).to.deep.equal([true, true, true, false, false]);
    await applications.resume(given.suspended.client_id);
    expect(await active(tokens.suspended)).to.equal(true);

    const code = await provider.AuthorizationCode.find(tokens.usedCode);
    expect(code.consumed).to.be.a('number');
    expect((await provider.Session.findByUid(code.sessionUid)).accountId).to.equal('customer');
    expect((await provider.DeviceCode.findByUserCode(given.userCode)).clientId).to.equal('hosts');
    expect((await provider.Client.find('hosts')).clientSecret).to.equal('throwaway');
  });

  it('serves a client with its secret, and the body that it was given', async () => {
    const caller = await callerWith('CN=any');
    const token = expectStatus(await bank.token(caller, given.secret), 200).access_token;
    expect(expectStatus(await bank.manage(caller, 'GET', given.secret.client_id, token), 200)).to.deep.equal(
      given.secret,
    );
  });

  it('serves a plain JSON client with its registration access token', async () => {
    const { client_id: id, registration_access_token: token, registration_client_uri: _uri, ...rest } = given.plain;
    const caller = await callerWith('CN=any');
    expect(expectStatus(await bank.manage(caller, 'GET', id, token), 200)).to.deep.include(rest);
    expectStatus(await bank.manage(caller, 'DELETE', id, token), 204);
  });

  it('still counts clients, remembers a used jti and keeps suspended software out', async () => {
    const tpp = await enrol({ software_id: given.active.software_id });
    expectRefusal(await bank.register(tpp), 400, 'invalid_client_metadata', 'limit of 2');
    await bank.applications.delete(given.secret.client_id);
    expectRefusal(await bank.register(tpp, { jti: given.usedJti }), 400, 'invalid_client_metadata', 'jti was used');
    expectStatus(await bank.register(tpp), 201);
    expectRefusal(
      await bank.register(await enrol({ software_id: given.suspended.software_id })),
      400,
      'unapproved_software_statement',
      'suspended',
    );
  });
});
