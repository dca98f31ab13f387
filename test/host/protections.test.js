import { createPublicKey, randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { CompactEncrypt, compactDecrypt } from 'jose';
import Provider from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { issue } from '../../src/testing/authority.ts';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { configuration, hostAdapter, newDcr, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER } from '../support/calls.js';
import { now, travel } from '../support/clock.js';
import {
  bankEcKey,
  bankJwks,
  bankRsaKey,
  directory,
  enrol,
  otherRsaKey,
  using,
  withSigningKey,
} from '../support/world.js';

const publicJwk = (key) => createPublicKey(key).export({ format: 'jwk' });

describe("the host's protections", () => {
  it("include replay detection, with our adapter for Client and the host's for the rest", async () => {
    const [ours, Theirs, signer] = [memoryAdapter(), hostAdapter(), await enrol()];
    const own = {
      ...RESOURCE_SERVER,
      token_endpoint_auth_method: 'private_key_jwt',
      jwks: { keys: signer.keystore.keys.slice(0, 1) },
    };
    const adapter = (model) => (model === 'Client' ? ours(model) : new Theirs(model));
    const bank = await startBank({ config: { adapter, clients: [own] } });
    const app = await bank.onboard();
    for (const [tpp, client] of [
      [signer, own],
      [app.tpp, app.client],
    ]) {
      const client_assertion = await tpp.clientAssertion(client.client_id, bank.issuer);
      expectStatus(await bank.token(tpp, client, { client_assertion }), 200);
      expectStatus(await bank.token(tpp, client, { client_assertion }), 401);
    }
  });

  describe('during a suspension', () => {
    for (const [name, withdraw] of Object.entries({
      'destroys the grant': async ({ provider }, token) => {
        const { grantId } = await provider.RefreshToken.find(token);
        await (await provider.Grant.find(grantId)).destroy();
      },
      'destroys the refresh token': async ({ provider }, token) => (await provider.RefreshToken.find(token)).destroy(),
      'revokes it at the endpoint': (bank, token) =>
        bank.form(directory, RESOURCE_SERVER, '/token/revocation', { token }),
    })) {
      it(`let a consent end for good where the host ${name}`, async () => {
        const bank = await startBank({
          config: { features: { revocation: { enabled: true, allowedPolicy: () => true } } },
        });
        const app = await bank.onboard();
        const [ended, kept] = [await bank.userTokens(app), await bank.userTokens(app)];
        const { code } = await bank.authorize(app);
        await bank.applications.suspend(app.id);
        expect(await bank.provider.AuthorizationCode.find(code)).to.equal(undefined);
        expect(await bank.provider.AccessToken.find(kept.access_token)).to.equal(undefined);
        expectRefusal(await bank.refresh(app, kept.refresh_token), 401, 'invalid_client', 'suspended');
        await withdraw(bank, ended.refresh_token);
        await bank.applications.resume(app.id);
        expectRefusal(await bank.refresh(app, ended.refresh_token), 400, 'invalid_grant');
        expectStatus(await bank.refresh(app, kept.refresh_token), 200);
      });
    }
  });

  describe('where Client.find is replaced after attach', () => {
    const fromAdapter = (Client) => async (id) => {
      const stored = await Client.adapter.find(id);
      return (
        stored && new Client({ ...stored, jwks_uri: undefined, jwks: { keys: app.tpp.keystore.keys.slice(0, 1) } })
      );
    };
    const through = (change) => (Client) => {
      const find = Client.find.bind(Client);
      return change(find);
    };
    let bank;
    let app;
    let selfSigned;
    beforeEach(async () => {
      bank = await startBank();
      app = await bank.onboard();
      selfSigned = using(app.tpp, await issue({ subject: 'CN=anyone', kind: 'transport' }));
    });

    for (const [name, make] of Object.entries({
      'one of its own': fromAdapter,
      'a wrapper': through((find) => (id) => find(id)),
      'a wrapper that remembers': through(
        (find, known = new Map()) =>
          async (id) =>
            known.get(id) ?? known.set(id, await find(id)).get(id),
      ),
    })) {
      for (const [how, put] of Object.entries({
        assigns: (Client, find) => Object.assign(Client, { find }),
        defines: (Client, value) =>
          Object.defineProperty(Client, 'find', { value, configurable: true, writable: true }),
      })) {
        it(`hold where the host ${how} ${name}`, async () => {
          put(bank.provider.Client, make(bank.provider.Client));
          expectStatus(await app.takeToken(), 200);
          expectRefusal(await bank.token(selfSigned, app.client), 401, 'invalid_client', 'does not chain');
          expectRefusal(await bank.token(await enrol(), app.client), 401, 'invalid_client', 'not listed');
          expect(await bank.userTokens(app)).to.have.property('access_token');
          expectStatus(await app.remove(), 204);
          expectStatus(await app.takeToken(), 401);
        });
      }
    }

    it('hold where it takes another name for a client', async () => {
      const find = fromAdapter(bank.provider.Client);
      bank.provider.Client.find = (id) => find(id === 'alias' ? app.id : id);
      const client_assertion = await app.tpp.sign({
        iss: app.id,
        sub: 'alias',
        aud: bank.issuer,
        jti: randomUUID(),
        exp: now() + 60,
      });
      const response = await bank.token(selfSigned, { ...app.client, client_id: 'alias' }, { client_assertion });
      expectRefusal(response, 401, 'invalid_client', 'does not chain');
    });

    it("keep a wrapper's refusals, and let it be taken off again", async () => {
      const { Client } = bank.provider;
      const { find } = Client;
      Client.find = async (id) => (id === app.id ? undefined : find.call(Client, id));
      expectStatus(await app.takeToken(), 401);
      expectStatus(await bank.token(directory, RESOURCE_SERVER), 200);
      Client.find = find;
      expect(Client.find).to.equal(find);
      expectStatus(await app.takeToken(), 200);
    });

    it('refuse every call where it is fixed for good', async () => {
      Object.defineProperty(bank.provider.Client, 'find', {
        value: fromAdapter(bank.provider.Client),
        configurable: false,
      });
      expect((await bank.token(selfSigned, app.client)).status).to.equal(503);
      expect(bank.errors[0].message).to.include('Client.find');
    });
  });

  for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
    it(`include the consents of a client that is in no adapter, with ${name}`, async () => {
      const web = { client_id: 'web', client_secret: 'throwaway', redirect_uris: [REDIRECT_URI] };
      const bank = await startBank({ ...within(arrange()), attach: false });
      const { Client } = bank.provider;
      const find = Client.find.bind(Client);
      Client.find = async (id) => (await find(id)) ?? (id === 'web' ? new Client(web) : undefined);
      bank.dcr.attach(bank.provider);

      const { code } = await bank.browse({
        client_id: 'web',
        response_type: 'code',
        scope: 'openid',
        redirect_uri: REDIRECT_URI,
      });
      const tokens = await bank.token(directory, web, {
        grant_type: 'authorization_code',
        code,
        redirect_uri: REDIRECT_URI,
      });
      expect(await bank.introspect(expectStatus(tokens, 200).access_token)).to.include({
        active: true,
        client_id: 'web',
      });
      await bank.onboard();
    });
  }

  it('let a timer that a request started see the client as it is now', async () => {
    let resume;
    let later;
    const paused = new Promise((resolve) => {
      resume = resolve;
    });
    const bank = await startBank();
    bank.provider.once('grant.success', ({ body }) => {
      const { ClientCredentials, Client } = bank.provider;
      later = paused.then(() => Promise.all([ClientCredentials.find(body.access_token), Client.find(app.id)]));
    });
    const app = await bank.onboard();
    await bank.applications.delete(app.id);
    resume();
    expect(await later).to.deep.equal([undefined, undefined]);
  });

  describe('where the host encrypts', () => {
    const bankKey = { ...otherRsaKey.export({ format: 'jwk' }), use: 'enc', kid: 'bank-enc' };
    const start = (clientDefaults) =>
      startBank({
        config: {
          jwks: { keys: [...bankJwks.keys, bankKey] },
          clientDefaults,
          features: { encryption: { enabled: true } },
        },
      });
    const encrypt = async (jws) =>
      new CompactEncrypt(Buffer.from(await jws))
        .setProtectedHeader({ alg: 'RSA-OAEP', enc: 'A256GCM' })
        .encrypt(createPublicKey(otherRsaKey));

    it("give ID tokens to the keystore's enc key, in the browser and at /token", async () => {
      const tpp = await enrol();
      tpp.keystore.keys.push({ ...publicJwk(bankRsaKey), use: 'enc' });
      const bank = await start({
        id_token_encrypted_response_alg: 'RSA-OAEP',
        id_token_encrypted_response_enc: 'A256GCM',
      });
      const app = await bank.onboard({}, tpp);
      const { code, id_token } = await bank.authorize(app);
      for (const jwe of [id_token, expectStatus(await bank.redeem(app, code), 200).id_token])
        expect(
          Buffer.from((await compactDecrypt(jwe, bankRsaKey)).plaintext)
            .toString()
            .split('.'),
        ).to.have.length(3);
    });

    for (const [name, call] of Object.entries({
      'in the browser': async (bank, app, request) =>
        (await bank.browse({ client_id: app.id, request })).error_description,
      pushed: async (bank, app, request) =>
        (await bank.form(app.tpp, app.client, '/request', { request })).body.error_description,
    })) {
      it(`take a new signing key at once in an encrypted request object, and not a withdrawn one, ${name}`, async () => {
        const bank = await start();
        const app = await bank.onboard();
        const renewed = { ...app, tpp: await withSigningKey(app.tpp) };
        expect(await call(bank, app, await encrypt(bank.requestObject(renewed)))).to.equal(undefined);
        app.tpp.keystore.keys.pop();
        await withSigningKey(app.tpp, bankEcKey);
        travel(300);
        expect(await call(bank, app, await encrypt(bank.requestObject(renewed)))).to.include('kid names none');
      });
    }
  });

  it('keep the whole scope of a refresh token that is made or rotated while a PUT narrows the client', async () => {
    const bank = await startBank({ config: { rotateRefreshToken: true } });
    const app = await bank.onboard();
    const scope = 'openid accounts payments';
    const [{ refresh_token }, { code }] = [await bank.userTokens(app, { scope }), await bank.authorize(app, { scope })];
    expectStatus(await app.update({ scope: 'accounts' }), 200);
    const narrow = [
      expectStatus(await bank.refresh(app, refresh_token), 200),
      expectStatus(await bank.redeem(app, code), 200),
    ];
    expect(narrow.map((tokens) => tokens.scope)).to.deep.equal(['openid accounts', 'openid accounts']);
    expectStatus(await app.update(), 200);
    for (const tokens of narrow)
      expect(expectStatus(await bank.refresh(app, tokens.refresh_token), 200).scope).to.equal(scope);
  });

  it('give that whole scope to no other refresh token that the host saves meanwhile', async () => {
    const others = [];
    async function extraTokenClaims({ oidc }, { grantId, scope }) {
      if (oidc.params.grant_type !== 'refresh_token') return;
      for (const fields of [
        { grantId: 'other', scope },
        { grantId, scope: 'openid' },
      ])
        others.push(
          await new oidc.provider.RefreshToken({ client: oidc.client, accountId: 'customer', ...fields }).save(),
        );
    }
    const bank = await startBank({ config: { extraTokenClaims } });
    const app = await bank.onboard();
    const { refresh_token } = await bank.userTokens(app, { scope: 'openid accounts payments' });
    expectStatus(await app.update({ scope: 'accounts' }), 200);
    expectStatus(await bank.refresh(app, refresh_token), 200);
    const saved = await Promise.all(others.map((token) => bank.provider.RefreshToken.find(token)));
    expect(saved.map(({ scope }) => scope)).to.deep.equal(['openid accounts', 'openid']);
  });

  it('give no TPP to a second provider that was made from the same configuration', async () => {
    const store = memoryAdapter();
    const app = await (await startBank({ options: { store } })).onboard();
    const dcr = newDcr({ store });
    const configured = dcr.configure(configuration());
    const [first, second] = [1, 2].map(() => new Provider('https://bank.example', configured));
    dcr.attach(first);
    expect((await first.Client.find(app.id)).clientId).to.equal(app.id);
    expect(await second.Client.find(app.id)).to.equal(undefined);
  });

  it("keep one provider's request out of a look-up at another", async () => {
    const other = await startBank();
    const app = await other.onboard();
    const bank = await startBank({ attach: false });
    const { Client } = bank.provider;
    const find = Client.find.bind(Client);
    let found;
    Client.find = async (id) => {
      found = await other.provider.Client.find(app.id);
      return find(id);
    };
    bank.dcr.attach(bank.provider);
    expectStatus(await bank.token(directory, RESOURCE_SERVER), 200);
    expect(found.clientId).to.equal(app.id);
  });
});
