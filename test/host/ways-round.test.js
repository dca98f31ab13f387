import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ClientReader } from '../../plugins/installation/client-reader.ts';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { hostAdapter, startBank } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER } from '../support/calls.js';
import { eventually, listen } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { needs } from '../support/programs.js';
import { psd2Roles } from '../support/psd2.js';
import { startRedis } from '../support/redis.js';
import { startRelay } from '../support/relay.js';
import { signOut } from '../support/sign-out.js';
import { claimsOf, directory, enrol, enrolWithKeystore, using, withCertificate } from '../support/world.js';

const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
const WEB = { client_id: 'web', client_secret: 'throwaway', redirect_uris: [REDIRECT_URI] };
const query = (client_id, changes) => ({
  client_id,
  response_type: 'code',
  scope: 'openid',
  redirect_uri: REDIRECT_URI,
  ...changes,
});
const hybrid = ({ id }, changes) => query(id, { response_type: 'code id_token', nonce: 'n', ...changes });

describe('there is no way round the checks', () => {
  describe("for a client that the host's own Client.find served before it was imported", () => {
    async function startServing(settings, findMs = 0) {
      const source = await startBank();
      const { tpp, client, id } = await source.onboard();
      const own = { ...RESOURCE_SERVER, client_id: id, token_endpoint_auth_method: 'private_key_jwt' };
      const jwks = { keys: tpp.keystore.keys.slice(0, 1) };
      async function startInstance() {
        const instance = await startBank({ ...settings, attach: false });
        const { Client } = instance.provider;
        const find = Client.find.bind(Client);
        Client.find = async (wanted) => (wanted === id ? sleep(findMs, new Client({ ...own, jwks })) : find(wanted));
        instance.dcr.attach(instance.provider);
        return instance;
      }
      const bank = await startInstance();
      const withoutCertificate = () => bank.token(using(tpp, {}), client);
      expectStatus(await withoutCertificate(), 200);
      const { applications } = await startBank(settings);
      await applications.import(source.applications.export(), { restore: true });
      const takeToken = () => bank.token(tpp, client);
      return { bank, tpp, client, id, applications, withoutCertificate, takeToken, startInstance };
    }

    for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
      it(`on a running instance, with ${name}`, async () => {
        const { bank, id, applications, withoutCertificate, takeToken } = await startServing(within(arrange()));
        expectRefusal(await withoutCertificate(), 401, 'invalid_client', 'No client certificate');
        const { access_token } = expectStatus(await takeToken(), 200);
        await applications.suspend(id);
        expectRefusal(await takeToken(), 401, 'invalid_client', 'suspended');
        expect(await bank.introspect(access_token)).to.deep.equal({ active: false });
      });
    }

    it('on a new instance while the store is down, even after a sign-out has loaded it', async function () {
      needs(this, 'redis-server');
      const server = await startRedis();
      const settings = {
        options: { store: redisAdapter(server.connect()) },
        config: { adapter: hostAdapter(), features: { backchannelLogout: { enabled: true } } },
      };
      const { bank: running, tpp, client, id, applications, startInstance } = await startServing(settings);
      const cookies = new Map();
      expect(await running.browse(hybrid({ id }), cookies)).to.have.property('code');
      await applications.suspend(id);
      const bank = await startInstance();
      await server.stop();
      expectStatus(await signOut(bank, cookies), 303);
      const answers = await Promise.all([tpp, using(tpp, {})].map((caller) => bank.token(caller, client)));
      for (const answer of answers) expectRefusal(answer, 503, 'temporarily_unavailable');
    });

    it('once a slow store has answered, and when it is then down', async function () {
      needs(this, 'redis-server');
      const server = await startRedis();
      const relay = await startRelay(server.port);
      const { withoutCertificate } = await startServing(
        {
          options: { store: redisAdapter(server.connect({ port: relay.port })) },
          config: { adapter: hostAdapter() },
        },
        300,
      );
      relay.intercept = (_chunk, pass) => setTimeout(pass, 250);
      await eventually(async () => expectStatus(await withoutCertificate(), 401), 4000);
      await server.stop();
      expectRefusal(await withoutCertificate(), 503, 'temporarily_unavailable');
    });
  });

  it("by allowUnregisteredRedirectUris, which the host's clients keep", async () => {
    const features = { pushedAuthorizationRequests: { allowUnregisteredRedirectUris: true } };
    const bank = await startBank({ config: { clients: [WEB], features } });
    const app = await bank.onboard();
    const push = (params) => bank.form(app.tpp, app.client, '/request', params);
    const elsewhere = { redirect_uri: 'https://elsewhere.example/callback' };
    for (const params of [hybrid(app, elsewhere), { request: await bank.requestObject(app, elsewhere) }])
      expectRefusal(await push(params), 400, 'invalid_request', 'registered redirect_uris');
    expectStatus(await bank.form(directory, WEB, '/request', query('web', elsewhere)), 201);

    const { request_uri } = expectStatus(await push(hybrid(app)), 201);
    const software_statement = await app.tpp.statement({ software_redirect_uris: [elsewhere.redirect_uri] });
    expectStatus(await app.update({ software_statement, redirect_uris: undefined }), 200);
    expect(await bank.browse({ client_id: app.id, request_uri })).to.include({ status: 400, error: 'invalid_request' });
  });

  describe('in a grant that the host wrote', () => {
    const grant_type = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
    const API = 'https://api.bank.example';

    async function startGranting(options, make) {
      const own = { ...RESOURCE_SERVER, client_id: 'own', grant_types: [grant_type] };
      const bank = await startBank({
        options: { version: '3.4', ...options },
        config: { clients: [RESOURCE_SERVER, own] },
      });
      const { provider } = bank;
      const jwt = { sign: { alg: 'PS256' } };
      const resourceServer = new provider.ResourceServer(API, { scope: 'accounts', accessTokenFormat: 'jwt', jwt });
      const handler = async (ctx) => {
        const { client, params } = ctx.oidc;
        ctx.body = { access_token: await make(provider, client, { resourceServer, scope: params.scope }).save() };
      };
      provider.registerGrantType(grant_type, handler, ['scope']);
      const app = await bank.onboard({ grant_types: [grant_type], response_types: undefined });
      const take = async (caller, client, params) =>
        expectStatus(await bank.token(caller, client, { grant_type, ...params }), 200).access_token;
      const { cnf } = await bank.introspect(app.token);
      return {
        bank,
        app,
        cnf,
        token: await take(app.tpp, app.client, { scope: 'accounts' }),
        hosts: await take(directory, own),
      };
    }

    it('which leaves a token for another client unbound and a JWT, although a TPP asked', async () => {
      const make = ({ ClientCredentials }, _client, { resourceServer }) =>
        new ClientCredentials({ clientId: 'own', resourceServer });
      const { token } = await startGranting({}, make);
      expect(claimsOf(token)).to.include({ client_id: 'own' }).and.not.have.property('cnf');
    });

    for (const [name, make] of Object.entries({
      "a client's token": ({ ClientCredentials }, client, rest) => new ClientCredentials({ client, ...rest }),
      'a token that has only the client id': ({ ClientCredentials }, { clientId }, rest) =>
        new ClientCredentials({ clientId, ...rest }),
      "a customer's token": ({ AccessToken }, client, rest) =>
        new AccessToken({ client, accountId: 'customer', ...rest }),
    })) {
      it(`that builds its own ResourceServer for JWTs, for ${name}`, async () => {
        const opaque = await startGranting({}, make);
        expect(await opaque.bank.introspect(opaque.token)).to.deep.include({ active: true, aud: API, cnf: opaque.cnf });
        expect(claimsOf(opaque.hosts)).to.include({ aud: API }).and.not.have.property('cnf');

        const { bank, app, token, cnf } = await startGranting({ keepJwtAccessTokens: true }, make);
        expect(claimsOf(token)).to.deep.include({ aud: API, cnf });
        const narrow = await withCertificate(app.tpp, { extensions: [psd2Roles('PSP_PI')] });
        expectRefusal(await bank.token(narrow, app.client, { grant_type, scope: 'accounts' }), 400, 'invalid_scope');
      });
    }
  });

  describe('at the authorization endpoint', () => {
    function expectRefused(answer) {
      expect(answer).to.include({ status: 400, error: 'invalid_client' });
      expect(answer.error_description)
        .to.include('no longer authorised')
        .and.not.match(/keystore|404|private/i);
    }
    let bank, app, keystore, licence, onPage;
    const change = (next) => {
      licence = next;
      travel(300);
    };
    beforeEach(async () => {
      [licence, onPage] = [{ active: true }, undefined];
      const serve = (provider) => (request, response) => {
        if (request.url.startsWith('/interaction/')) onPage?.();
        provider.callback()(request, response);
      };
      bank = await startBank({ options: { licence: { check: () => licence } }, serve });
      const enrolled = await enrolWithKeystore();
      app = await bank.onboard({}, enrolled.tpp);
      keystore = enrolled.keystore;
    });

    it('for a firm that has lost its licence, whose reason no browser is told', async () => {
      change({ active: false, reason: 'A private reason' });
      for (const answer of [await bank.authorize(app), await bank.browse(hybrid(app))]) expectRefused(answer);
      change({ active: true });
      expect(await bank.authorize(app)).to.have.property('id_token');
    });

    it("for a firm that loses it while the customer is on the bank's page", async () => {
      onPage = () => change({ active: false });
      expectRefused(await bank.authorize(app));
    });

    it('for a firm that loses it in a device flow that the host has given it', async () => {
      const options = { licence: { check: () => licence } };
      const own = await startBank({
        options,
        config: { ttl: { DeviceCode: 3600 }, features: { deviceFlow: { enabled: true } } },
      });
      const { tpp, client, id } = await own.onboard();
      const { adapter } = own.provider.Client;
      const stored = await adapter.find(id);
      await adapter.upsert(id, { ...stored, grant_types: [...stored.grant_types, DEVICE_CODE] });
      const { user_code } = expectStatus(await own.form(tpp, client, '/device/auth', { scope: 'openid' }), 200);
      const [browser, url] = [newBrowser(), `${own.issuer}/device`];
      async function enter(more) {
        const [, xsrf] = /name="xsrf" value="([^"]+)"/.exec((await browser.open(url)).text);
        return browser.open(url, { method: 'POST', body: new URLSearchParams({ xsrf, user_code, ...more }) });
      }
      const follow = ({ headers }) => browser.open(new URL(headers.get('location'), url));
      expectStatus(await enter(), 200);
      change({ active: false });
      expectStatus(await enter(), 400);

      change({ active: true });
      const signedIn = await follow(await enter({ confirm: 'yes' }));
      change({ active: false });
      expectStatus(await follow(signedIn), 400);
    });

    it('for a role that is lost', async () => {
      change({ active: true, roles: ['PISP'] });
      expect((await bank.authorize(app)).error).to.equal('invalid_scope');
      const { code } = await bank.browse(hybrid(app, { scope: 'openid accounts payments' }));
      expect((await bank.provider.AuthorizationCode.find(code)).scope).to.equal('openid payments');
    });

    it('for software that has left the directory, though an outage stops no request without a signature', async () => {
      for (const [status, hasCode] of [
        [500, true],
        [404, false],
        [500, false],
      ]) {
        keystore.answer = (_request, response) => response.writeHead(status).end();
        travel(86_400);
        expect('code' in (await bank.browse(hybrid(app)))).to.equal(hasCode);
      }
    });

    it('and a keystore that answered 404 by mistake is asked again', async () => {
      keystore.answer = (_request, response) => response.writeHead(404).end();
      travel(300);
      expectRefused(await bank.browse(hybrid(app)));
      keystore.answer = keystore.working;
      travel(30);
      expect(await bank.browse(hybrid(app))).to.have.property('code');
    });
  });
});

describe('a store that hangs', () => {
  it('holds up a client that is in no adapter once, and not on each of its calls', async () => {
    let reads = 0;
    const registry = { find: () => (++reads === 1 ? Promise.resolve(undefined) : new Promise(() => {})) };
    const reader = new ClientReader(registry, async () => undefined);
    const read = () => reader.forRequest('web', JSON.parse, false);
    await read();
    reader.noteUnstored('web');
    const isAtOnce = async () => (await Promise.race([read(), sleep(50, 'waiting')])) !== 'waiting';
    expect(await isAtOnce()).to.equal(false);
    await sleep(250);
    expect(await isAtOnce()).to.equal(true);
  });
});

describe("a customer's sign-out, with back-channel logout on and a TPP in the session", () => {
  for (const [name, fail] of Object.entries({ 'is down': (redis) => redis.stop(), hangs: (redis) => redis.pause() })) {
    it(`works, and tells the host's client, while the store ${name}`, async function () {
      needs(this, 'redis-server');
      const told = [];
      const port = await listen(createServer((request, response) => told.push(request.url) && response.end()));
      const redis = await startRedis();
      const bank = await startBank({
        options: { store: redisAdapter(redis.connect()) },
        config: {
          adapter: hostAdapter(),
          features: { backchannelLogout: { enabled: true } },
          fetch: (url, { dispatcher, ...init }) => directory.fetch(url, init),
        },
      });
      await bank.provider.Client.adapter.upsert('web', {
        ...WEB,
        backchannel_logout_uri: `http://127.0.0.1:${port}/out`,
      });
      const cookies = new Map();
      const apps = [await bank.onboard(), await bank.onboard()];
      for (const request of [...apps.map((app) => hybrid(app)), query('web')])
        expect(await bank.browse(request, cookies)).to.have.property('code');

      await fail(redis);
      const stalled = apps[0].takeToken();
      const signedOut = signOut(bank, cookies);
      if (name === 'hangs') expect(await Promise.race([stalled, signedOut])).to.equal(await signedOut);
      expectStatus(await signedOut, 303);
      expect(told).to.deep.equal(['/out']);
      expect((await bank.browse(query('web', { prompt: 'none' }), cookies)).error).to.equal('login_required');
      expectStatus(await stalled, 503);
      await redis.stop();
    });
  }

  it('works where the provider no longer takes that TPP', async () => {
    const config = { adapter: memoryAdapter(), features: { backchannelLogout: { enabled: true } } };
    const earlier = await startBank({ config });
    const cookies = new Map();
    await earlier.browse(hybrid(await earlier.onboard({}, await enrol())), cookies);
    const bank = await startBank({ config: { ...config, subjectTypes: ['pairwise'], pairwiseIdentifier: String } });
    expectStatus(await signOut(bank, cookies), 303);
  });
});
