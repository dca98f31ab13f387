import { createHmac, randomUUID, X509Certificate } from 'node:crypto';
import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { now } from '../support/clock.js';
import { psd2Roles } from '../support/psd2.js';
import { claimsOf, directory, enrol, using, withCertificate } from '../support/world.js';

const thumbprint = ({ transport }) =>
  Buffer.from(new X509Certificate(transport.cert).fingerprint256.replaceAll(':', ''), 'hex').toString('base64url');

describe('tokens', () => {
  let bank;
  let app;
  before(async () => {
    const authMethods = [
      'private_key_jwt',
      'tls_client_auth',
      'client_secret_basic',
      'client_secret_post',
      'client_secret_jwt',
    ];
    bank = await startBank({ options: { authMethods } });
  });
  beforeEach(async () => {
    app = await bank.onboard();
  });

  for (const method of ['private_key_jwt', 'tls_client_auth', 'client_secret_basic', 'client_secret_post']) {
    it(`are bound to the transport certificate with ${method}, which is no use without it`, async () => {
      const own = await bank.onboard((tpp) => ({ ...byTls(tpp), token_endpoint_auth_method: method }));
      expect(await bank.introspect(own.token)).to.deep.include({
        active: true,
        cnf: { 'x5t#S256': thumbprint(own.tpp) },
        software_environment: 'sandbox',
      });
      expect('client_secret' in own.client).to.equal(method.includes('secret'));
      expect('tls_client_auth_subject_dn' in own.client).to.equal(method === 'tls_client_auth');
      expectRefusal(await bank.token(using(own.tpp, {}), own.client), 401, 'invalid_client', 'No client certificate');
      expectRefusal(await bank.token(app.tpp, own.client), 401, 'invalid_client', 'not listed');
    });
  }

  it('work with client_secret_jwt, whatever algorithm the request named', async () => {
    const claims = { token_endpoint_auth_method: 'client_secret_jwt', token_endpoint_auth_signing_alg: 'PS256' };
    const client = expectStatus(await bank.register(app.tpp, claims), 201);
    const { client_id: id, client_secret: secret } = client;
    const input = [{ alg: 'HS256' }, { iss: id, sub: id, aud: bank.issuer, jti: randomUUID(), exp: now() + 60 }]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    const client_assertion = `${input}.${createHmac('sha256', secret).update(input).digest('base64url')}`;
    expectStatus(await bank.token(app.tpp, client, { client_assertion }), 200);
  });

  it('refuse an assertion by another key, with an unknown kid, or used twice', async () => {
    const stranger = await directory.enrol();
    const forged = await stranger.sign(claimsOf(await app.tpp.clientAssertion(app.id, bank.issuer)), {
      kid: app.tpp.signing.kid,
    });
    expectRefusal(await app.takeToken({ client_assertion: forged }), 401, 'invalid_client');
    const unknown = await stranger.clientAssertion(app.id, bank.issuer);
    expectRefusal(await app.takeToken({ client_assertion: unknown }), 401, 'invalid_client', app.tpp.signing.kid);

    const client_assertion = await app.tpp.clientAssertion(app.id, bank.issuer);
    expectStatus(await app.takeToken({ client_assertion }), 200);
    expectRefusal(await app.takeToken({ client_assertion }), 401, 'invalid_client');
  });

  it('answer 401, not 500, where the reason is not ASCII and goes into a header', async () => {
    const own = await bank.onboard({ token_endpoint_auth_method: 'client_secret_basic' });
    const stranger = await withCertificate(own.tpp, { subject: 'CN=Zażółć Ω', issuer: undefined });
    expectRefusal(await bank.token(stranger, own.client), 401, 'invalid_client', 'does not chain');
  });

  for (const [scope, granted] of [
    ['openid ', 'openid'],
    [' accounts  payments ', 'accounts payments'],
    [' ', undefined],
    ['', undefined],
  ]) {
    it(`take the scope '${scope}'`, async () => {
      expect(expectStatus(await app.takeToken({ scope }), 200).scope).to.equal(granted);
    });
  }

  it('never have a scope that the client did not register', async () => {
    const narrow = await bank.onboard({ scope: 'accounts' });
    expectRefusal(await narrow.takeToken({ scope: 'payments' }), 400, 'invalid_scope');
    expect((await bank.authorize(narrow, { scope: 'openid payments' })).error).to.equal('invalid_scope');
  });

  it('keep to the PSD2 roles of the certificate in use', async () => {
    const narrower = await withCertificate(app.tpp, { extensions: [psd2Roles('PSP_AI')] });
    expectStatus(await bank.token(narrower, app.client, { scope: 'accounts' }), 200);
    expectRefusal(await bank.token(narrower, app.client, { scope: 'payments' }), 400, 'invalid_scope');
    expectStatus(await app.takeToken({ scope: 'payments' }), 200);
  });

  it('come from the hybrid flow, with a refresh token that outlives the session', async () => {
    const answer = await bank.authorize(app);
    expect(claimsOf(answer.id_token)).to.include({ aud: app.id, nonce: 'n-0' });
    const tokens = expectStatus(await bank.redeem(app, answer.code), 200);
    expectStatus(await bank.userinfo(app.tpp, tokens.access_token), 200);
    expectStatus(await bank.userinfo(await enrol(), tokens.access_token), 401);

    const { sessionUid } = await bank.provider.RefreshToken.find(tokens.refresh_token);
    await (await bank.provider.Session.findByUid(sessionUid)).destroy();
    const refreshed = expectStatus(await bank.refresh(app, tokens.refresh_token), 200);
    for (const token of [refreshed.access_token, refreshed.refresh_token]) {
      expect(await bank.introspect(token, app)).to.include({
        active: true,
        software_environment: 'sandbox',
        scope: 'openid accounts',
      });
    }
  });

  it("hide a refresh token from an API and from another TPP, whatever the hint or the host's policy", async () => {
    const open = await startBank({
      config: { features: { introspection: { enabled: true, allowedPolicy: () => true } } },
    });
    for (const each of [bank, open]) {
      const [owner, other] = [await each.onboard(), await each.onboard()];
      const { refresh_token: token } = await each.userTokens(owner);
      expect(await each.introspect(token, owner)).to.include({ active: true });
      for (const [tpp, client] of [
        [directory, RESOURCE_SERVER],
        [other.tpp, other.client],
      ]) {
        for (const token_type_hint of ['', 'access_token', 'refresh_token']) {
          const { body } = await each.form(tpp, client, '/token/introspection', { token, token_type_hint });
          expect(body).to.deep.equal({ active: false });
        }
      }
    }
  });

  it('include no refresh token for a client without that grant', async () => {
    expect(await bank.userTokens(await bank.onboard({ grant_types: ['authorization_code'] }))).to.not.have.property(
      'refresh_token',
    );
  });

  it('include a refresh token where the host has no offline_access', async () => {
    const own = await startBank({ config: { scopes: ['openid'] } });
    const client = await own.onboard();
    expectStatus(await own.refresh(client, (await own.userTokens(client)).refresh_token), 200);
  });

  it("follow the host's own issueRefreshToken and expiresWithSession", async () => {
    const own = await startBank({ config: { issueRefreshToken: () => false, expiresWithSession: () => true } });
    const tokens = await own.userTokens(await own.onboard());
    expect(tokens).to.not.have.property('refresh_token');
    expect((await own.provider.AccessToken.find(tokens.access_token)).expiresWithSession).to.equal(true);
  });

  it('lose a scope at refresh that an update took away', async () => {
    const tokens = await bank.userTokens(app, { scope: 'openid accounts payments' });
    expectStatus(await app.update({ scope: 'accounts' }), 200);
    expect(expectStatus(await bank.refresh(app, tokens.refresh_token), 200).scope).to.equal('openid accounts');
  });

  for (const [name, policy] of [
    ["the provider's policy", {}],
    ['a policy that allows all', { allowedPolicy: () => true }],
  ]) {
    it(`can be introspected and revoked only by their own TPP, under ${name}`, async () => {
      const feature = { enabled: true, ...policy };
      const own = await startBank({ config: { features: { introspection: feature, revocation: feature } } });
      const [first, second] = [await own.onboard(), await own.onboard()];
      const call = ({ tpp, client }, path) => own.form(tpp, client, path, { token: first.token });

      expect((await call(second, '/token/introspection')).body).to.deep.equal({ active: false });
      expectStatus(await call(second, '/token/revocation'), 400);
      expect((await call(first, '/token/introspection')).body.active).to.equal(true);
      expectStatus(await call(first, '/token/revocation'), 200);
      expect((await own.introspect(first.token)).active).to.equal(false);
    });
  }

  describe('for a resource server that takes JWTs', () => {
    const resource = 'https://api.bank.example';
    const features = {
      resourceIndicators: {
        defaultResource: () => resource,
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({
          scope: 'accounts payments ledger',
          accessTokenFormat: 'jwt',
          jwt: { sign: { alg: 'PS256' } },
        }),
      },
    };

    it("are opaque and within the client's scope, while the host's clients keep JWTs", async () => {
      const own = await startBank({ config: { features } });
      const client = await own.onboard({ scope: 'accounts' });
      const token = expectStatus(await client.takeToken({ scope: 'accounts ledger' }), 200).access_token;
      expect(await own.introspect(token)).to.include({ active: true, scope: 'accounts', aud: resource });
      const user = await own.userTokens(client, { scope: 'openid accounts ledger' });
      expect(await own.introspect(user.access_token)).to.include({ active: true, scope: 'accounts' });

      const hosts = expectStatus(await own.token(directory, RESOURCE_SERVER, { scope: 'ledger accounts' }), 200);
      expect(claimsOf(hosts.access_token))
        .to.include({ scope: 'ledger' })
        .and.not.have.property('software_environment');
    });

    it('stay JWTs where the bank chose so, except the scopeless one that manages the client', async () => {
      const own = await startBank({ options: { keepJwtAccessTokens: true }, config: { features } });
      const client = await own.onboard();
      const jwt = expectStatus(await client.takeToken({ scope: 'accounts' }), 200).access_token;
      expect(claimsOf(jwt)).to.deep.include({
        software_environment: 'sandbox',
        cnf: { 'x5t#S256': thumbprint(client.tpp) },
      });
      expectRefusal(await own.manage(client.tpp, 'GET', client.id, jwt), 401, 'invalid_token', 'no scope');
      expectStatus(await client.read(), 200);
    });
  });

  it("are bound and kept to the client's scope in a grant that the host wrote", async () => {
    const grant_type = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
    const own = await startBank({ options: { version: '3.4' } });
    const claims = { grant_types: [grant_type], scope: 'accounts' };
    expectRefusal(await own.register(app.tpp, claims), 400, 'invalid_client_metadata', 'grant_types');

    const handler = async (ctx) => {
      const { client, params } = ctx.oidc;
      ctx.body = { access_token: await new own.provider.ClientCredentials({ client, scope: params.scope }).save() };
    };
    own.provider.registerGrantType(grant_type, handler, ['scope']);
    const client = await own.onboard(claims);
    const token = expectStatus(await client.takeToken({ grant_type, scope: 'accounts' }), 200).access_token;
    expect((await own.introspect(token)).cnf).to.deep.equal({ 'x5t#S256': thumbprint(client.tpp) });
    expectRefusal(await client.takeToken({ grant_type, scope: 'payments' }), 400, 'invalid_scope');
  });
});
