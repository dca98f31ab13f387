import { expect } from 'chai';
import { ownStore } from '../../src/storage/adapter.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { issue } from '../../src/testing/authority.ts';
import { keystoreEntry } from '../../src/testing/keys.ts';
import { parseKeystore } from '../../src/trust/keystores/keystore.ts';
import { TokenCertificates } from '../../src/trust/token-certificates.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { now, travel } from '../support/clock.js';
import { fixture, LOADERS, upgrade } from '../support/fixtures.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { directory, enrol, sandbox, using } from '../support/world.js';

/** Those of the banks that wrote the fixtures. */
const AUTH_METHODS = ['private_key_jwt', 'tls_client_auth', 'client_secret_basic', 'client_secret_post'];

const FORMATS = {
  Redis: { ...fixture('format-1'), program: 'redis-server', start: startRedis },
  Postgres: { ...fixture('postgres-1'), program: 'postgres', start: startPostgres },
};

for (const [store, format] of Object.entries(FORMATS))
  describe(`what 0.1 stored in ${store}, once migrated`, () => {
    const { savedAt, given } = format;
    let connection;
    let adapter;
    let values;
    let bank;
    let keystore;
    before(async function () {
      needs(this, format.program);
      connection = (await format.start()).connect();
    });
    /** The servers that the stored clients name are gone, and their ports may be anyone's. Each test lists its own certificate. */
    async function fetch(url, init) {
      if (!JSON.stringify(given).includes(url)) return directory.fetch(url, init);
      if (![given.active.jwks_uri, given.plain.jwks_uri].includes(url) || !keystore) throw new Error('it is down');
      return Response.json(keystore);
    }
    beforeEach(async () => {
      ({ adapter, values } = await LOADERS[store](connection, format));
      await upgrade(adapter);
      keystore = undefined;
      const chains = [...values].filter(([key]) => key.startsWith('certificate:'));
      const trustAnchors = [
        sandbox.ca.cert,
        ...chains.map(([, chain]) => Buffer.from(chain.split(',').at(-1), 'base64')),
      ];
      bank = await startBank({
        options: { maxClientsPerSoftware: 2, authMethods: AUTH_METHODS, trustAnchors },
        config: { adapter, fetch, features: { deviceFlow: { enabled: true } } },
      });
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
      const revoked = JSON.parse(values.get(`RefreshToken:${tokens.revoked}`)).grantId;
      for (const [key, value] of values) {
        const [, model, id] = /^([A-Z]\w+):(.*)$/.exec(key) ?? [];
        if (!model) continue;
        const { grantEpoch, writeId, ...record } = JSON.parse(value);
        expect(await adapter(model).find(id), key).to.deep.equal(record.grantId === revoked ? undefined : record);
      }
      const active = async (token) => (await bank.introspect(token)).active;
      expect(await Promise.all([tokens.client, tokens.access, tokens.suspended].map(active))).to.deep.equal([
        true,
        true,
        false,
      ]);
      expect((await provider.RefreshToken.find(tokens.refresh)).isValid).to.equal(true);
      expect(await provider.RefreshToken.find(tokens.revoked)).to.equal(undefined);
      await applications.resume(given.suspended.client_id);
      expect(await active(tokens.suspended)).to.equal(true);

      const code = await provider.AuthorizationCode.find(tokens.usedCode);
      expect(code.consumed).to.be.a('number');
      expect((await provider.Session.findByUid(code.sessionUid)).accountId).to.equal('customer');
      expect((await provider.DeviceCode.findByUserCode(given.userCode)).clientId).to.equal('hosts');
      expect((await provider.Client.find('hosts')).clientSecret).to.equal('throwaway');
    });

    if (given.events)
      it('gives the history, the last certificates and the shared answers', async () => {
        travel(savedAt - now());
        const licence = { check: () => Promise.reject(new Error('down')) };
        const { history, applications } = (await startBank({ options: { licence }, config: { adapter, fetch } })).dcr;
        const { active, suspended, events } = given;
        const ofType = (type) => events.find((event) => event.type === type);
        expect((await history.list()).items).to.deep.equal(events);
        expect((await history.list({ search: ofType('client_refused').interactionId })).items).to.have.length(1);
        expect(await history.latest(active.client_id)).to.deep.equal({ refusal: ofType('client_refused') });
        expect(await history.latest(suspended.client_id)).to.deep.equal({ suspension: ofType('suspended') });

        expect(await applications.list({ expiringBefore: new Date('2999-01-01'), status: 'active' })).to.include({
          total: 3,
        });
        const { items } = await applications.list({ status: 'active' });
        const { thumbprint } = items.at(-1).certificate;
        expect(events.at(-1)).to.include({ clientId: active.client_id, thumbprint });
        expect(items.at(-1).licence).to.deep.equal({ active: true });
        const { values: stored } = ownStore(adapter);
        expect((await new TokenCertificates(stored).find(thumbprint))[0].thumbprint).to.equal(thumbprint);

        const keystores = [...values].filter(([key]) => key.startsWith('answer:keystore:'));
        expect(keystores).to.have.length(4);
        for (const [, value] of keystores)
          expect(parseKeystore(JSON.parse(value.slice(RANK_DIGITS))).signingKeys).not.to.be.empty;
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
