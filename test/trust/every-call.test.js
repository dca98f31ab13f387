import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { travel } from '../support/clock.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { withShortLimit } from '../support/time-limits.js';
import { claimsOf, directory, enrolWithKeystore, withCertificate, withSigningKey } from '../support/world.js';

const TTL = 300;
const REST = 5;
const ENDPOINTS = ['/token', '/request', '/token/revocation', '/token/introspection', '/backchannel', '/device/auth'];

describe('trust on every call', () => {
  let bank;
  let tpp;
  let keystore;
  beforeEach(async () => {
    bank = await startBank({
      config: { features: { ciba: CIBA_FEATURE, deviceFlow: { enabled: true } }, ttl: { ClientCredentials: 86_400 } },
    });
    ({ tpp, keystore } = await enrolWithKeystore());
  });
  const withdraw = (use) =>
    tpp.keystore.keys.splice(
      tpp.keystore.keys.findIndex((key) => key.use === use),
      1,
    );
  const down = (_request, response) => response.writeHead(500).end();

  async function expectShutOut(app, says) {
    for (const endpoint of ENDPOINTS) {
      expectRefusal(await bank.form(app.tpp, app.client, endpoint, { token: app.token }), 401, 'invalid_client', says);
    }
    for (const call of [app.read, app.update, app.remove]) expectRefusal(await call(), 401, 'invalid_client', says);
    expectStatus(await bank.token(directory, RESOURCE_SERVER), 200);
  }

  for (const [method, claims] of [
    ['private_key_jwt', {}],
    ['tls_client_auth', byTls],
  ]) {
    it(`shuts out a certificate taken from the keystore, with ${method}`, async () => {
      const app = await bank.onboard(claims, tpp);
      withdraw('tls');
      travel(TTL);
      await expectShutOut(app, 'not listed');
    });
  }

  it('shuts out a certificate that expires on an open connection', async () => {
    const app = await bank.onboard({}, await withCertificate(tpp, { notAfter: new Date(Date.now() + 60_000) }));
    travel(90);
    await expectShutOut(app, 'expired');
  });

  it('takes a 404 for the end of the software, not for an outage', async () => {
    const app = await bank.onboard({}, tpp);
    keystore.answer = (_request, response) => response.writeHead(404).end();
    travel(TTL);
    await expectShutOut(app, '404');
    keystore.answer = down;
    travel(TTL);
    expectStatus(await app.takeToken(), 503);
  });

  it('stops taking a withdrawn signing key, in assertions and in request objects', async () => {
    const app = await bank.onboard({}, tpp);
    expect(await bank.authorize(app)).to.have.property('code');
    await withSigningKey(tpp);
    withdraw('sig');
    travel(TTL);
    expectStatus(await app.takeToken(), 401);
    expect((await bank.authorize(app)).error).to.equal('invalid_request_object');
  });

  const withoutKid = (signer) => ({
    ...signer,
    clientAssertion: async (...args) =>
      signer.sign(claimsOf(await signer.clientAssertion(...args)), { kid: undefined }),
  });
  for (const [name, claims, use] of [
    ['signing key', {}, async (app) => bank.token(await withSigningKey(tpp), app.client)],
    ['signing key, with no kid', {}, async (app) => bank.token(withoutKid(await withSigningKey(tpp)), app.client)],
    ['certificate', {}, async (app) => bank.token(await withCertificate(tpp), app.client)],
    [
      'certificate with the same subject',
      (own) => ({ ...byTls(own), tls_client_auth_subject_dn: `CN=${own.orgId}` }),
      async (app) => bank.token(await withCertificate(tpp, { subject: `CN=${tpp.orgId}` }), app.client),
    ],
    [
      'key in a pushed request object',
      byTls,
      async (app) =>
        bank.form(tpp, app.client, '/request', {
          request: await bank.requestObject({ ...app, tpp: await withSigningKey(tpp) }),
        }),
    ],
  ]) {
    it(`takes a newly listed ${name} at once`, async () => {
      const response = await use(await bank.onboard(claims, tpp));
      expect(response.status, response.text).to.be.oneOf([200, 201]);
    });
  }

  describe('the keystore cache', () => {
    it("fetches once for concurrent misses, for the plugin's checks and the provider's own", async () => {
      keystore.answer = (...args) => setTimeout(keystore.working, 100, ...args);
      const apps = await Promise.all(Array.from({ length: 8 }, () => bank.onboard({}, tpp)));
      await bank.userTokens(apps[0]);
      const pushed = expectStatus(
        await bank.form(tpp, apps[1].client, '/request', { request: await bank.requestObject(apps[1]) }),
        201,
      );
      expect(await bank.browse({ client_id: apps[1].id, request_uri: pushed.request_uri })).to.have.property('code');
      expect(keystore.fetches).to.equal(1);
      expect((await apps[0].read()).body)
        .to.include({ jwks_uri: keystore.url })
        .and.not.have.property('jwks');
    });

    it('refetches for unknown keys and certificates at most once in 30 seconds', async () => {
      const app = await bank.onboard({}, tpp);
      const stranger = await withCertificate(tpp, { listed: false });
      const tryUnknown = async () => {
        expectStatus(await bank.token(stranger, app.client), 401);
        const client_assertion = await tpp.sign(claimsOf(await tpp.clientAssertion(app.id, bank.issuer)), {
          kid: 'new',
        });
        expectStatus(await app.takeToken({ client_assertion }), 401);
      };
      await tryUnknown();
      travel(25);
      await tryUnknown();
      expect(keystore.fetches).to.equal(2);
      travel(6);
      await tryUnknown();
      expect(keystore.fetches).to.equal(3);
    });

    it('serves the last good copy through an outage, for staleFor and no longer', async () => {
      const app = await bank.onboard({}, tpp);
      keystore.answer = down;
      travel(TTL + 3500);
      for (let i = 0; i < 3; i++) expectStatus(await app.takeToken(), 200);
      expect(keystore.fetches).to.equal(2);
      expectStatus(await bank.token(await withCertificate(tpp), app.client), 503);

      travel(101);
      const response = await app.takeToken();
      expectRefusal(response, 503, 'temporarily_unavailable', 'answered 500');
      expect(response.headers.get('retry-after')).to.match(/^\d+$/);
      keystore.answer = keystore.working;
      travel(REST);
      expectStatus(await app.takeToken(), 200);
    });

    for (const [name, says, answer] of [
      ['an error', 'answered 500', down],
      ['a dropped connection', 'connection failed', (request) => request.socket.destroy()],
      ['a page that is not JSON', 'not JSON', (_request, response) => response.end('<html>')],
      ['JSON that is no key set', 'not a JWK set', (_request, response) => response.end('[]')],
      ['more than 1 MiB', 'larger than 1024 KiB', (_request, response) => response.end(' '.repeat(1024 * 1024 + 1))],
      [
        'a redirect to http',
        'not https',
        (request, response) => response.writeHead(302, { location: `http://${request.headers.host}/` }).end(),
      ],
      [
        'a redirect loop',
        'redirects more than',
        (_request, response) => response.writeHead(302, { location: '/again' }).end(),
      ],
      ['a body that never ends', 'within 5 seconds', (_request, response) => response.write('{')],
    ]) {
      it(`gives a first-time caller 503 for ${name}, and recovers after a rest`, async () => {
        keystore.answer = answer;
        const register = () => bank.register(tpp);
        const response = await (says.includes('seconds') ? withShortLimit(4900, register) : register());
        expectRefusal(response, 503, 'temporarily_unavailable', says);
        expect(response.headers.get('retry-after')).to.match(/^\d+$/);
        keystore.answer = keystore.working;
        const { fetches } = keystore;
        expectRefusal(await bank.register(tpp), 503, 'temporarily_unavailable', says);
        expect(keystore.fetches, 'while the URL rests').to.equal(fetches);
        travel(REST);
        expectStatus(await bank.register(tpp), 201);
      });
    }

    it('follows an https redirect', async () => {
      keystore.answer = (_request, response) => response.writeHead(301, { location: tpp.keystoreUrl }).end();
      expectStatus(await bank.register(tpp), 201);
    });

    it("answers 503 when a directory's keystore is down or gone", async () => {
      const [sandbox] = directory.options.directories;
      for (const jwksUri of [keystore.url, `${sandbox.jwksUri}.gone`]) {
        keystore.answer = down;
        const own = await startBank({ options: { directories: [{ ...sandbox, jwksUri }] } });
        expectRefusal(await own.register(tpp), 503, 'temporarily_unavailable', 'keystore');
      }
    });
  });
});
