import { createSecureServer } from 'node:http2';
import { createServer } from 'node:https';
import { bodyParser } from '@koa/bodyparser';
import { expect } from 'chai';
import express from 'express';
import Koa from 'koa';
import mount from 'koa-mount';
import Provider, { errors } from 'oidc-provider';
import { Agent } from 'undici';
import { configuration, hostAdapter, startBank } from '../support/bank.js';
import { byTls, callsTo, expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER, send } from '../support/calls.js';
import { listen } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { exportOf } from '../support/records.js';
import { AUDIENCE, directory, enrol, using } from '../support/world.js';

async function wholeLife(bank, claims) {
  const app = await bank.onboard(claims);
  expect(expectStatus(await app.read(), 200)).to.deep.equal(app.client);
  expect(expectStatus(await app.update({ scope: 'accounts' }), 200).scope).to.equal('openid accounts');
  expectStatus(await app.remove(), 204);
  expectStatus(await app.read(), 401);
  expect(await bank.provider.ClientCredentials.find(app.token)).to.equal(undefined);
}

/** The same host without the plugin. */
async function startStock(changes) {
  const server = createServer(directory.tls);
  const issuer = `https://127.0.0.1:${await listen(server)}`;
  server.on('request', new Provider(issuer, configuration(changes)).callback());
  return callsTo(issuer, { path: changes.routes?.registration ?? '/reg' });
}

describe('as a guest', () => {
  const inKoa =
    (...parsers) =>
    (provider) =>
      [...parsers, mount('/oidc', provider)].reduce((app, step) => app.use(step), new Koa()).callback();
  const inExpress =
    (...parsers) =>
    (provider) =>
      express()
        .use(...parsers, (_request, _response, next) => next())
        .use('/oidc', provider.callback());

  for (const [name, serve] of Object.entries({
    Koa: inKoa(),
    'Koa, behind a body parser': inKoa(
      bodyParser({ enableTypes: ['json', 'form', 'text'], extendTypes: { text: ['application/jwt'] } }),
    ),
    Express: inExpress(),
    'Express, behind body parsers': inExpress(
      express.json(),
      express.urlencoded(),
      express.text({ type: 'application/jwt' }),
    ),
    'Express, behind a raw parser': inExpress(express.raw({ type: '*/*' })),
  })) {
    it(`works under a path in ${name}`, async () => {
      const bank = await startBank({ serve, mountPath: '/oidc', options: { plainJson: true } });
      expect((await bank.discovery()).registration_endpoint).to.equal(`${bank.issuer}/open-banking/v3.2/register`);
      await wholeLife(bank);

      const tpp = await enrol();
      for (const type of ['application/jwt', 'application/x-www-form-urlencoded']) {
        expectStatus(await bank.post(tpp, await tpp.registrationRequest(AUDIENCE), { 'content-type': type }), 201);
      }
      const json = JSON.stringify({ software_statement: await tpp.statement(), ...byTls(tpp) });
      const client = expectStatus(await bank.post(tpp, json, { 'content-type': 'application/json' }), 201);
      expect(client.registration_client_uri).to.equal(`${bank.url}/${client.client_id}`);
      expectRefusal(
        await bank.post(tpp, '{"redirect_uris":[]}', { 'content-type': 'application/json' }),
        400,
        'invalid_software_statement',
      );
    });
  }

  it('works over HTTP/2', async () => {
    const bank = await startBank({ server: createSecureServer(directory.tls) });
    const tpp = await enrol();
    const dispatcher = new Agent({ allowH2: true, connect: { ...tpp.transport, ca: directory.tls.ca } });
    const app = await bank.onboard({}, { ...tpp, fetch: (url, init) => fetch(url, { ...init, dispatcher }) });
    expectStatus(await app.update(), 200);
    expectStatus(await app.remove(), 204);
    await dispatcher.destroy();
  });

  it("uses the host's own route", async () => {
    const bank = await startBank({ config: { routes: { registration: '/dcr/' } } });
    expect(bank.url).to.equal(`${bank.issuer}/dcr`);
    await wholeLife(bank);
  });

  describe("with the host's own adapter", () => {
    let bank;
    beforeEach(async () => {
      bank = await startBank({ config: { adapter: hostAdapter() } });
    });

    it('serves the four calls and the hybrid flow, and passes on methods of its own', async () => {
      await wholeLife(bank);
      const app = await bank.onboard();
      expectStatus(await bank.refresh(app, (await bank.userTokens(app)).refresh_token), 200);
      expect(await bank.applications.get(app.id)).to.include({ status: 'active' });
      const { Client, RefreshToken } = bank.provider;
      expect([Client.adapter.all().length, RefreshToken.adapter.all().length]).to.deep.equal([0, 1]);
    });
  });

  it("runs the host's hooks", async () => {
    const fetched = [];
    const bank = await startBank({
      config: {
        fetch(url, init) {
          fetched.push(url);
          return directory.fetch(url, init);
        },
        extraTokenClaims: () => ({ tier: 'gold', software_environment: 'production' }),
        extraParams: {
          scope: (_ctx, scope) =>
            scope.includes('payments') ? Promise.reject(new errors.InvalidRequest('no payments')) : undefined,
        },
        extraClientMetadata: {
          properties: ['tier'],
          validator(_ctx, key, value, metadata) {
            if (metadata.scope === 'openid') throw new errors.InvalidClientMetadata('ask for a role scope');
            metadata[key] = value ?? 'basic';
          },
        },
        features: { registration: { idFactory: () => 'bank-chosen' } },
      },
    });
    const app = await bank.onboard({ tier: 'platinum' });
    expect(app.client).to.include({ tier: 'basic', client_id: 'bank-chosen' });
    expect(fetched).to.include(app.tpp.keystoreUrl);
    expect(await bank.introspect(app.token)).to.include({ tier: 'gold', software_environment: 'sandbox' });
    expect((await bank.authorize(app, { scope: 'openid payments' })).error_description).to.equal('no payments');
    expectRefusal(await app.update({ scope: 'openid' }), 400, 'invalid_client_metadata', 'ask for a role scope');

    // The id factory repeats itself, which must neither overwrite a client nor revive the tokens of a deleted one.
    expectRefusal(await bank.register(app.tpp), 503, 'temporarily_unavailable', 'in use');
    const [record] = await exportOf(bank);
    expectStatus(await app.remove(), 204);
    expectRefusal(await bank.register(app.tpp), 503, 'temporarily_unavailable', 'in use');
    travel(60);
    record.client.client_id_issued_at += 60;
    expect(await bank.applications.import([record], { restore: true })).to.include({ imported: 1 });
    expect(await bank.introspect(app.token)).to.deep.equal({ active: false });
  });

  it("keeps the host's mTLS hooks for the host's clients alone", async () => {
    const hosts = {
      ...RESOURCE_SERVER,
      client_id: 'tls',
      token_endpoint_auth_method: 'tls_client_auth',
      tls_client_auth_subject_dn: 'theirs',
    };
    const mTLS = {
      enabled: true,
      tlsClientAuth: true,
      getCertificate: () => directory.tls.cert,
      certificateAuthorized: () => true,
      certificateSubjectMatches: (_ctx, _property, expected) => expected === 'theirs',
    };
    const bank = await startBank({ config: { clients: [hosts], features: { mTLS } } });
    expectStatus(await bank.token(directory, hosts), 200);
    await wholeLife(bank, byTls);

    const tpp = await enrol();
    const unhooked = await startBank({
      config: { clients: [{ ...hosts, tls_client_auth_subject_dn: tpp.transport.subject }] },
    });
    expectStatus(await unhooked.token(tpp, hosts), 401);
  });

  it("keeps a TPP's client one when the host's code rewrites it", async () => {
    const bank = await startBank();
    const app = await bank.onboard();
    const { scope, ...metadata } = (await bank.provider.Client.find(app.id)).metadata();
    await bank.provider.Client.adapter.upsert(app.id, { ...metadata, client_name: 'Renamed' });
    expect((await app.read()).body).to.include({ client_name: 'Renamed', scope });
    expectStatus(await bank.token(using(app.tpp, {}), app.client), 401);
  });

  it("knows no TPP's client without attach", async () => {
    const adapter = hostAdapter();
    const app = await (await startBank({ config: { adapter } })).onboard();
    const bare = await startBank({ config: { adapter }, attach: false });
    expectStatus(await bare.token(app.tpp, app.client), 401);
  });

  describe("the host's lists", () => {
    it("keep the provider's defaults, with only our additions", async () => {
      const features = { requestObjects: { enabled: true } };
      const [stock, ours] = await Promise.all(
        [startStock({ features }), startBank()].map(async (bank) => (await bank).discovery()),
      );
      expect(ours.scopes_supported).to.have.members([
        ...stock.scopes_supported,
        'accounts',
        'payments',
        'fundsconfirmations',
      ]);
      expect(ours.token_endpoint_auth_methods_supported).to.have.members([
        ...stock.token_endpoint_auth_methods_supported,
        'tls_client_auth',
      ]);
      for (const name of ['request_object_signing_alg_values_supported', 'response_types_supported'])
        expect(ours[name]).to.have.members(stock[name]);
    });

    it('are not widened where the host set them', async () => {
      const enabledJWA = { requestObjectSigningAlgValues: ['PS256'], idTokenSigningAlgValues: ['PS256'] };
      const bank = await startBank({
        config: { clients: [], clientAuthMethods: ['private_key_jwt'], responseTypes: ['code'], enabledJWA },
      });
      expect(await bank.discovery()).to.deep.include({
        token_endpoint_auth_methods_supported: ['private_key_jwt'],
        response_types_supported: ['code'],
        request_object_signing_alg_values_supported: ['PS256'],
      });
      const { tpp, client } = await bank.onboard();
      expect(client.response_types).to.deep.equal(['code']);
      for (const claims of [
        byTls(tpp),
        { response_types: ['code id_token'] },
        { id_token_signed_response_alg: 'ES256' },
      ]) {
        expectRefusal(await bank.register(tpp, claims), 400, 'invalid_client_metadata', 'this bank accepts');
      }
    });
  });

  describe("the host's static clients", () => {
    const web = {
      client_id: 'web',
      client_secret: 'throwaway',
      redirect_uris: [REDIRECT_URI],
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
    };
    const listing = { ...web, client_id: 'listing', scope: 'openid accounts' };
    let bank;
    before(async () => {
      bank = await startBank({ config: { clients: [web, listing, RESOURCE_SERVER] } });
    });
    async function signIn(query) {
      const { code } = await bank.browse({
        client_id: 'web',
        response_type: 'code',
        redirect_uri: REDIRECT_URI,
        ...query,
      });
      return expectStatus(
        await bank.token(directory, web, { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }),
        200,
      );
    }

    it('gain no role scope that they do not list', async () => {
      expect(expectStatus(await bank.token(directory, web, { scope: 'accounts' }), 200)).to.not.have.property('scope');
      expect((await signIn({ scope: 'openid payments' })).scope).to.equal('openid');
      expect(expectStatus(await bank.token(directory, listing, { scope: 'accounts payments' }), 200).scope).to.equal(
        'accounts',
      );
    });

    it('gain none through a request object either', async () => {
      const signer = await enrol();
      const keyed = { ...web, jwks: { keys: signer.keystore.keys.slice(0, 1) } };
      const own = await startBank({ config: { clients: [keyed] } });
      const request = await own.requestObject({ tpp: signer, id: 'web' }, { response_type: 'code' });
      const { code } = await own.browse({ client_id: 'web', request });
      expect((await own.provider.AuthorizationCode.find(code)).scope).to.equal('openid');
    });

    it("keep the provider's rules for refresh tokens, binding and claims", async () => {
      const tokens = await signIn({ scope: 'openid' });
      expect(tokens).to.not.have.property('refresh_token');
      expect((await bank.provider.AccessToken.find(tokens.access_token)).expiresWithSession).to.equal(true);
      expect(await bank.introspect(tokens.access_token))
        .to.include({ active: true })
        .and.not.have.any.keys('cnf', 'software_environment');
      const { refresh_token } = await signIn({ scope: 'openid offline_access', prompt: 'consent' });
      expect(await bank.introspect(refresh_token)).to.include({ active: true, client_id: 'web' });
    });
  });

  describe('clients that the host registered before', () => {
    const metadata = { redirect_uris: [REDIRECT_URI], scope: 'openid' };
    let bank;
    let client;
    async function upgrade(features, changes) {
      const config = {
        adapter: hostAdapter(),
        scopes: ['openid', 'accounts'],
        extraClientMetadata: { properties: ['org_name'], validator() {} },
        features,
        ...changes,
      };
      const stock = await startStock(config);
      client = expectStatus(
        await stock.post(directory, JSON.stringify(metadata), { 'content-type': 'application/json' }),
        201,
      );
      bank = await startBank({ config });
      client.registration_client_uri = client.registration_client_uri.replace(stock.issuer, bank.issuer);
    }
    const manage = (method, changes) =>
      send(directory, client.registration_client_uri, {
        method,
        body: changes && JSON.stringify({ ...metadata, client_id: client.client_id, ...changes }),
        headers: { authorization: `Bearer ${client.registration_access_token}`, 'content-type': 'application/json' },
      });
    beforeEach(() => upgrade({ registration: { enabled: true }, registrationManagement: { enabled: true } }));

    it('keep their URLs and tokens, while the unchecked POST is gone', async () => {
      expect(expectStatus(await manage('GET'), 200)).to.include({
        registration_client_uri: client.registration_client_uri,
      });
      const updated = expectStatus(await manage('PUT', { client_name: 'New' }), 200);
      expectStatus(await manage('GET'), 401);
      client = updated;
      expectStatus(await manage('DELETE'), 204);
      expectStatus(
        await send(directory, `${bank.issuer}/reg`, { method: 'POST', body: JSON.stringify(metadata) }),
        404,
      );
      await wholeLife(bank);
    });

    it('cannot write the marker, or a software or organisation value', async () => {
      const forged = {
        obie_dcr: { environment: 'production' },
        software_id: 'forged',
        software_statement: 'forged',
        org_name: 'forged',
      };
      expect((await manage('PUT', forged)).text)
        .to.include(client.client_id)
        .and.not.include('forged');
      expect(await bank.provider.Client.adapter.find(client.client_id)).to.not.have.any.keys(forged);
    });

    it('cannot gain a role scope, by naming it or by dropping their scope', async () => {
      for (const scope of ['openid accounts', 'openid payments'])
        expectRefusal(await manage('PUT', { scope }), 400, 'invalid_client_metadata', 'scope has');
      expectRefusal(
        await manage('PUT', { grant_types: ['authorization_code', 'client_credentials'] }),
        400,
        'invalid_client_metadata',
        'client_credentials',
      );
      expect(expectStatus(await manage('PUT', { scope: undefined }), 200).scope).to.equal('openid');
    });

    it("cannot reach a TPP's client", async () => {
      const app = await bank.onboard();
      client.registration_client_uri = `${bank.issuer}/reg/${app.id}`;
      expectStatus(await manage('DELETE'), 401);
      expectStatus(await app.read(), 200);
    });

    it('get no update or deletion that the host had off', async () => {
      await upgrade({ registration: { enabled: true } }, { routes: { registration: '/clients' } });
      expectStatus(await manage('DELETE'), 404);
      expectStatus(await manage('GET'), 200);
    });
  });

  it('needs no initial access token where the host had them, with policies', async () => {
    await wholeLife(
      await startBank({
        config: { features: { registration: { enabled: true, initialAccessToken: true, policies: { any() {} } } } },
      }),
    );
  });

  it('works with FAPI 1.0, required pushed requests and JARM', async () => {
    const features = {
      fapi: { enabled: true, profile: '1.0 Final' },
      pushedAuthorizationRequests: { requirePushedAuthorizationRequests: true },
      requestObjects: { enabled: true, requireSignedRequestObject: true },
      jwtResponseModes: { enabled: true },
    };
    const bank = await startBank({ config: { features } });
    const app = await bank.onboard();
    expect(app.client.authorization_signed_response_alg).to.equal('PS256');
    const pkce = { code_challenge: 'E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM', code_challenge_method: 'S256' };
    const { request_uri } = expectStatus(
      await bank.form(app.tpp, app.client, '/request', { request: await bank.requestObject(app, pkce) }),
      201,
    );
    const { code } = await bank.browse({ client_id: app.id, request_uri });
    const exchange = {
      grant_type: 'authorization_code',
      code,
      redirect_uri: REDIRECT_URI,
      code_verifier: 'dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk',
    };
    expect(expectStatus(await app.takeToken(exchange), 200)).to.have.property('refresh_token');
  });

  it("keeps FAPI 2.0's audience check on assertions", async () => {
    const bank = await startBank({ config: { features: { fapi: { enabled: true, profile: '2.0' } } } });
    const app = await bank.onboard();
    expectStatus(
      await app.takeToken({ client_assertion: await app.tpp.clientAssertion(app.id, `${bank.issuer}/token`) }),
      401,
    );
  });

  it('tidies the scope of a pushed request', async () => {
    const bank = await startBank();
    const { tpp, client } = await bank.onboard();
    expectStatus(
      await bank.form(tpp, client, '/request', {
        response_type: 'code id_token',
        nonce: 'n',
        redirect_uri: REDIRECT_URI,
        scope: 'openid accounts ',
      }),
      201,
    );
  });

  it('adds registration to mTLS endpoint aliases, and is served there', async () => {
    const alias = createServer(directory.tls);
    const base = `https://127.0.0.1:${await listen(alias)}`;
    const bank = await startBank({
      tls: { requestCert: false },
      config: { discovery: { mtls_endpoint_aliases: { token_endpoint: `${base}/token` } } },
    });
    alias.on('request', bank.provider.callback());
    const there = callsTo(base, { issuer: bank.issuer });
    expect((await bank.discovery()).mtls_endpoint_aliases.registration_endpoint).to.equal(there.url);
    await wholeLife({ ...there, provider: bank.provider });
  });

  it('tells a TPP to keep to one redirect host where subjects are pairwise', async () => {
    const bank = await startBank({ config: { subjectTypes: ['pairwise'], pairwiseIdentifier: (_ctx, id) => id } });
    const tpp = await enrol({ software_redirect_uris: [REDIRECT_URI, 'https://other.example/cb'] });
    expectRefusal(await bank.register(tpp), 400, 'invalid_redirect_uri', 'one host');
    await bank.onboard({ redirect_uris: [REDIRECT_URI] }, tpp);
  });
});
