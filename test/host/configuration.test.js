import { expect } from 'chai';
import { decodeProtectedHeader } from 'jose';
import { errors } from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { examine } from '../../cli/doctor/examine.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { baseOptions, configuration, startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER } from '../support/calls.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { exportOf } from '../support/records.js';
import { AUDIENCE, claimsOf, enrol, enrolWithKeystore, withCertificate } from '../support/world.js';

const WITH_RS256 = { options: { algorithms: ['PS256', 'ES256', 'RS256'] } };
const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
const CIBA = 'urn:openid:params:grant-type:ciba';
const SIGNED_ANSWERS = { jwtResponseModes: { enabled: true }, jwtIntrospection: { enabled: true } };

/** A client that registered at one release of a bank, and its calls to the next. */
async function released(before, after, claims, tpp) {
  const adapter = memoryAdapter();
  const start = ({ options, config }) => startBank({ options, config: { ...config, adapter } });
  const earlier = await start(before);
  before.prepare?.(earlier);
  tpp ??= await enrol();
  const client = expectStatus(await earlier.register(tpp, claims?.(tpp)), 201);
  const bank = await start(after);
  const at = (place) => ({
    tpp,
    client,
    id: client.client_id,
    takeToken: (params) => place.token(tpp, client, params),
  });
  const update = async (token, changes) =>
    bank.manage(tpp, 'PUT', client.client_id, token, await tpp.registrationRequest(AUDIENCE, changes));
  return { earlier, old: at(earlier), bank, app: at(bank), update };
}

const tokenOf = async (app, params) => expectStatus(await app.takeToken(params), 200).access_token;
const plainRequest = ({ id }, changes) => ({
  client_id: id,
  response_type: 'code id_token',
  scope: 'openid accounts',
  redirect_uri: REDIRECT_URI,
  nonce: 'n',
  ...changes,
});

describe("a stored client follows today's configuration", () => {
  for (const [name, allowed, registered, used] of [
    ['PS256 only', ['PS256'], 'PS256', 'PS256'],
    ['RS256 allowed', undefined, 'PS256', 'PS256'],
    ['its own ES256 allowed', undefined, 'ES256', 'ES256'],
    ['its own ES256 not allowed', ['PS256'], 'ES256', 'PS256'],
  ]) {
    it(`where the bank turns on JARM and JWT introspection, with ${name}`, async () => {
      const enabledJWA = allowed
        ? { authorizationSigningAlgValues: allowed, introspectionSigningAlgValues: allowed }
        : {};
      const claims = { id_token_signed_response_alg: registered };
      const { bank, app, update } = await released(
        {},
        { config: { features: SIGNED_ANSWERS, enabledJWA } },
        () => claims,
      );
      const token = await tokenOf(app);
      const { response } = await bank.authorize(app, { response_mode: 'jwt' });
      const asJwt = (url, init) =>
        app.tpp.fetch(url, { ...init, headers: { accept: 'application/token-introspection+jwt' } });
      const { text } = await bank.form({ ...app.tpp, fetch: asJwt }, app.client, '/token/introspection', { token });
      expect([response, text].map((jwt) => decodeProtectedHeader(jwt).alg)).to.deep.equal([used, used]);
      expect(expectStatus(await update(token, claims), 200).authorization_signed_response_alg).to.equal(used);
    });
  }

  describe('where the bank takes RS256 out of algorithms', () => {
    it('refuses an RS256 assertion by name, and takes one in PS256 so that the client can update itself', async () => {
      const claims = () => ({ token_endpoint_auth_signing_alg: 'RS256' });
      const { earlier, old, bank, app, update } = await released(WITH_RS256, {}, claims);
      const inRs256 = async ({ issuer }) => ({
        client_assertion: await app.tpp.sign(claimsOf(await app.tpp.clientAssertion(app.id, issuer)), { alg: 'RS256' }),
      });
      await tokenOf(old, await inRs256(earlier));
      expectRefusal(
        await app.takeToken(await inRs256(bank)),
        401,
        'invalid_client',
        "token_endpoint_auth_signing_alg is 'RS256', and this bank now accepts 'PS256' or 'ES256'",
      );
      expectRefusal(await bank.token(await enrol(), app.client), 401, 'invalid_client', 'not listed');
      expect(expectStatus(await update(await tokenOf(app)), 200).token_endpoint_auth_signing_alg).to.equal('PS256');
    });

    for (const claim of ['id_token_signed_response_alg', 'request_object_signing_alg']) {
      it(`refuses all that needs its ${claim} by name, until the client updates itself`, async () => {
        const { earlier, old, bank, app, update } = await released(WITH_RS256, {}, () => ({ [claim]: 'RS256' }));
        const { refresh_token } = expectStatus(
          await earlier.redeem(old, (await earlier.browse(plainRequest(old))).code),
          200,
        );
        const says = `${claim} is 'RS256'`;
        expect((await bank.browse(plainRequest(app))).error_description).to.include(says);
        expectRefusal(await bank.form(app.tpp, app.client, '/request', plainRequest(app)), 401, 'invalid_client', says);
        expectRefusal(await bank.refresh(app, refresh_token), 401, 'invalid_client', says);

        const token = await tokenOf(app, { scope: 'accounts' });
        for (const path of ['/token/introspection', '/token/revocation'])
          expectStatus(await bank.form(app.tpp, app.client, path, { token: 'unknown' }), 200);
        expectStatus(await update(token), 200);
        expectStatus(await bank.refresh(app, refresh_token), 200);
      });
    }
  });

  for (const [method, before, after, moveTo] of [
    ['tls_client_auth', undefined, ['private_key_jwt']],
    ['private_key_jwt', undefined, ['tls_client_auth'], byTls],
    ['client_secret_basic', ['client_secret_basic'], undefined],
    [
      'tls_client_auth',
      undefined,
      ['client_secret_post'],
      () => ({ token_endpoint_auth_method: 'client_secret_post' }),
    ],
  ]) {
    it(`refuses ${method} by name where the bank has ${after ?? 'the default methods'}, and lets a token that it has update it`, async () => {
      const { old, bank, app, update } = await released(
        { options: { authMethods: before } },
        { options: { authMethods: after } },
        (tpp) => ({ ...byTls(tpp), token_endpoint_auth_method: method }),
      );
      const token = await tokenOf(old);
      const says = `token_endpoint_auth_method is '${method}'`;
      for (const token_endpoint_auth_method of [method, after?.[0] ?? 'private_key_jwt'])
        expectRefusal(
          await bank.token(app.tpp, { ...app.client, token_endpoint_auth_method }),
          401,
          'invalid_client',
          says,
        );
      expect((await bank.authorize(app)).error_description).to.include(says);
      expect(await bank.introspect(token)).to.include({ active: true });
      expectStatus(await bank.token(app.tpp, expectStatus(await update(token, moveTo?.(app.tpp)), 200)), 200);
    });
  }

  it('is not changed by a host that writes its metadata back, so undoing the change brings it back', async () => {
    const claims = (tpp) => ({ ...byTls(tpp), id_token_signed_response_alg: 'RS256' });
    const { earlier, old, bank, app } = await released(
      WITH_RS256,
      { options: { authMethods: ['private_key_jwt'] } },
      claims,
    );
    const token = await tokenOf(old);
    const { Client } = bank.provider;
    await Client.adapter.upsert(app.id, (await Client.find(app.id)).metadata());
    expect(expectStatus(await earlier.manage(app.tpp, 'GET', app.id, token), 200)).to.include(claims(app.tpp));
    await tokenOf(old);
  });

  it('keeps the response types that the bank still has, and is refused by name where none is left', async () => {
    const codeOnly = { config: { responseTypes: ['code'] } };
    const both = await released({}, codeOnly, () => ({ response_types: ['code', 'code id_token'] }));
    expect(await both.bank.browse(plainRequest(both.app, { response_type: 'code' }))).to.have.property('code');
    const { bank, app } = await released({}, codeOnly);
    expect((await bank.authorize(app)).error_description).to.include("response_types is ['code id_token']");
    await tokenOf(app);
  });

  describe('with CIBA', () => {
    const withCiba = (changes, options) => ({
      options: { version: '3.4', ...options },
      config: { features: { ciba: { ...CIBA_FEATURE, ...changes } } },
    });
    const claims = (alg) => () => ({
      grant_types: [CIBA],
      response_types: undefined,
      backchannel_token_delivery_mode: 'ping',
      backchannel_client_notification_endpoint: 'https://tpp.example/ping',
      backchannel_authentication_request_signing_alg: alg,
    });

    for (const changes of [{ enabled: false }, { deliveryModes: ['poll'] }]) {
      it(`loses that grant alone where the bank sets ${JSON.stringify(changes)}`, async () => {
        const { bank, app } = await released(withCiba(), withCiba(changes), claims('PS256'));
        await tokenOf(app);
        expect((await bank.provider.Client.find(app.id)).grantTypes).to.deep.equal(['client_credentials']);
      });
    }

    it('is refused an algorithm that the bank has dropped', async () => {
      const { bank, app } = await released(withCiba({}, WITH_RS256.options), withCiba(), claims('RS256'));
      expectRefusal(await bank.form(app.tpp, app.client, '/backchannel'), 401, 'invalid_client', "alg is 'RS256'");
    });
  });

  it('loses a grant that the host no longer registers', async () => {
    const prepare = ({ provider }) => provider.registerGrantType(JWT_BEARER, () => {});
    const options = { version: '3.4' };
    const grant_types = ['authorization_code', 'refresh_token', JWT_BEARER];
    const { bank, app } = await released({ options, prepare }, { options }, () => ({ grant_types }));
    expect(await bank.userTokens(app)).to.have.property('refresh_token');
  });

  it('loses a scope that its roles no longer give', async () => {
    const { app } = await released({}, { options: { roleScopes: { AISP: 'accounts', CBPII: 'payments' } } });
    await tokenOf(app, { scope: 'accounts' });
    expectRefusal(await app.takeToken({ scope: 'payments' }), 400, 'invalid_scope');
  });

  it('loses a scope that the host no longer has', async () => {
    const { app } = await released({}, { config: { scopes: ['openid'] } }, () => ({
      scope: 'accounts offline_access',
    }));
    await tokenOf(app, { scope: 'accounts' });
  });

  it('is restored where none of its scopes is left, and gains none', async () => {
    const [source, bank] = [await startBank(), await startBank()];
    const { tpp, client } = await source.onboard();
    const [record] = await exportOf(source);
    record.client.scope = 'retired';
    expect(await bank.applications.import([record], { restore: true })).to.deep.include({ refused: [] });
    expectRefusal(await bank.token(tpp, client, { scope: 'accounts' }), 400, 'invalid_scope');
  });

  describe("and the host's defaults", () => {
    const PAR = { require_pushed_authorization_requests: true };
    const required = { features: { pushedAuthorizationRequests: { requirePushedAuthorizationRequests: true } } };
    const isRefused = async (bank, app) => !(await bank.browse(plainRequest(app))).code;

    for (const [name, before, after, refused] of [
      ['a default that is added', {}, { clientDefaults: PAR }, true],
      ['a default that is removed', { clientDefaults: PAR }, {}, false],
      ['pushed requests that are no longer required', required, {}, false],
      [
        'signed requests that are no longer required',
        { features: { requestObjects: { requireSignedRequestObject: true } } },
        {},
        false,
      ],
      [
        'encryption that is no longer a default',
        {
          features: { encryption: { enabled: true } },
          clientDefaults: { id_token_encrypted_response_alg: 'RSA-OAEP' },
        },
        { features: { encryption: { enabled: true } } },
        false,
      ],
      [
        'DPoP, which is never its binding',
        { features: { dPoP: { enabled: false } } },
        { clientDefaults: { dpop_bound_access_tokens: true } },
        false,
      ],
    ]) {
      it(`follows ${name}`, async () => {
        const { bank, app } = await released({ config: before }, { config: after });
        expect(await isRefused(bank, app)).to.equal(refused);
      });
    }

    it("keeps its sector, so that its customers' pairwise subjects stay the same", async () => {
      const config = {
        subjectTypes: ['pairwise'],
        pairwiseIdentifier: (_ctx, _sub, client) => client.sectorIdentifier,
        sectorIdentifierUriValidate: () => false,
      };
      const clientDefaults = { sector_identifier_uri: 'https://sector.example/uris.json' };
      const { bank, app } = await released({ config: { ...config, clientDefaults } }, { config });
      expect(claimsOf((await bank.authorize(app)).id_token).sub).to.equal('sector.example');
    });

    it('keeps what the host set for it alone, and its kind of subject', async () => {
      const subjects = { subjectTypes: ['public', 'pairwise'], pairwiseIdentifier: () => 'hidden' };
      const before = { config: { ...subjects, clientDefaults: { subject_type: 'pairwise' } } };
      const { bank, app } = await released(before, { config: subjects });
      expect(claimsOf((await bank.authorize(app)).id_token).sub).to.equal('hidden');
      const { Client } = bank.provider;
      await Client.adapter.upsert(app.id, { ...(await Client.find(app.id)).metadata(), ...PAR });
      expect(await isRefused(bank, app)).to.equal(true);
    });
  });

  it("is told the provider's reason where that refuses it, and harms no call of the host's", async () => {
    const { earlier, old, bank, app } = await released(
      {},
      { config: { subjectTypes: ['pairwise'], pairwiseIdentifier: (_ctx, id) => id } },
    );
    const tokens = [await tokenOf(old), (await earlier.userTokens(old)).access_token];
    expectRefusal(await app.takeToken(), 401, 'invalid_client', "subject_type must be 'pairwise'");
    for (const token of tokens) expect(await bank.introspect(token)).to.deep.equal({ active: false });
    expect(bank.errors).to.deep.equal([]);
  });

  describe('in a restore', () => {
    const validator = () => {
      throw new errors.InvalidClientMetadata('it has no contract');
    };
    for (const [says, claims, settings] of [
      ["token_endpoint_auth_method is 'tls_client_auth'", byTls, { options: { authMethods: ['private_key_jwt'] } }],
      ["id_token_signed_response_alg is 'RS256'", { id_token_signed_response_alg: 'RS256' }],
      [
        'refuses the client: it has no contract',
        {},
        { config: { clients: [], extraClientMetadata: { properties: ['x'], validator } } },
      ],
    ]) {
      it(`is refused with "${says}"`, async () => {
        const source = await startBank(WITH_RS256);
        const { id } = await source.onboard(claims);
        const { applications } = await startBank(settings);
        for (const dryRun of [true, false]) {
          const { imported, refused } = await applications.import(source.applications.export(), {
            restore: true,
            dryRun,
          });
          expect([imported, refused[0].clientId]).to.deep.equal([0, id]);
          expect(refused[0].description).to.include(says);
        }
        expect(await applications.get(id)).to.equal(undefined);
      });
    }
  });

  describe('in doctor', () => {
    let store;
    let ids;
    before(async () => {
      store = memoryAdapter();
      const bank = await startBank({ options: { ...WITH_RS256.options, store } });
      const rs256 = { id_token_signed_response_alg: 'RS256' };
      ids = [];
      for (const claims of [{}, rs256, (tpp) => ({ ...byTls(tpp), ...rs256 })])
        ids.push((await bank.onboard(claims)).id);
    });
    const linesOf = async (options, file) =>
      (await examine({ options: { ...baseOptions, store, ...options }, ...file }))
        .filter(({ name }) => name === 'clients')
        .map(({ status, detail }) => `${status}: ${detail}`);

    it('is counted with each cause that the options give', async () => {
      expect((await linesOf(WITH_RS256.options)).join('\n')).to.match(/^ok: .*none of 3\b.*$/);
      const [summary, ...causes] = await linesOf({ authMethods: ['private_key_jwt'] });
      expect(summary).to.match(/^warning: .*refuse 2 of 3/);
      expect(causes).to.have.length(2);
      expect(causes[0])
        .to.match(/2 of them.*id_token_signed_response_alg.*RS256/)
        .and.include(ids[1]);
      expect(causes[1])
        .to.match(/1 of them.*token_endpoint_auth_method/)
        .and.include(ids[2]);
    });

    it("is judged by the provider's configuration too", async () => {
      const clients = [{ ...RESOURCE_SERVER, client_id: ids[0] }];
      const file = {
        configuration: configuration({ clients, subjectTypes: ['pairwise'], pairwiseIdentifier: String }),
      };
      const [summary, ...causes] = await linesOf(WITH_RS256.options, file);
      expect(summary).to.include('refuse 3 of 3');
      expect(causes[0]).to.match(/2 of them.*subject_type must be 'pairwise'/);
      expect(causes[1]).to.match(/1 of them.*served in its place/);
    });

    it('fails where the clients cannot be read', async () => {
      const broken = memoryAdapter();
      ownStore(broken).registry.list = () => Promise.reject(new Error('no list'));
      expect((await linesOf({ store: broken })).join()).to.match(/^failed: .*no list/);
    });
  });
});

describe('an update to the subject of a certificate that was listed just now', () => {
  const moveTo = (name) => ({ token_endpoint_auth_method: 'tls_client_auth', tls_client_auth_subject_dn: name });
  let bank, app, keystore;
  beforeEach(async () => {
    const enrolled = await enrolWithKeystore();
    bank = await startBank();
    app = await bank.onboard(byTls, enrolled.tpp);
    keystore = enrolled.keystore;
  });

  it('works at once', async () => {
    const renewed = await withCertificate(app.tpp, { subject: 'CN=renewed' });
    expectStatus(await app.update(moveTo('CN=renewed')), 200);
    expectStatus(await bank.token(renewed, app.client), 200);
  });

  it('fetches the keystore once in 30 seconds, and only for a name that could be listed', async () => {
    for (const name of ['O=No common name', 'CN', 7, `CN=${'a'.repeat(512)}`])
      expectStatus(await app.update(moveTo(name)), 400);
    expectStatus(await bank.register(app.tpp, moveTo('CN=one')), 400);
    expect(keystore.fetches).to.equal(1);
    for (const name of ['CN=one', 'CN=two'])
      expectRefusal(await app.update(moveTo(name)), 400, 'invalid_client_metadata', 'does not match');
    expect(keystore.fetches).to.equal(2);
  });

  it('gets 503 while the keystore is down', async () => {
    keystore.answer = (_request, response) => response.writeHead(500).end();
    expectRefusal(await app.update(moveTo('CN=renewed')), 503, 'temporarily_unavailable');
  });
});
