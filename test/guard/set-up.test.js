import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { tokenGuard } from '../../plugins/guard/index.ts';
import { guardOptions, startApi } from '../support/api.js';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { bankEcKey, directory, otherRsaKey, rsaKey } from '../support/world.js';

const pemOf = (key) => key.export({ type: 'pkcs8', format: 'pem' });
const ODD_SECRET = 'a+b c%41:/&=';

describe("the guard's set-up", () => {
  let bank;
  let app;
  before(async () => {
    const keys = [otherRsaKey, bankEcKey].map((key, index) => ({
      ...createPublicKey(key).export({ format: 'jwk' }),
      kid: `key-${index}`,
    }));
    const clients = [
      RESOURCE_SERVER,
      { ...RESOURCE_SERVER, client_id: 'urn:api', client_secret: ODD_SECRET },
      { ...RESOURCE_SERVER, client_id: 'signs', token_endpoint_auth_method: 'private_key_jwt', jwks: { keys } },
    ];
    bank = await startBank({ config: { clients, routes: { introspection: '/elsewhere' } } });
    app = await bank.onboard();
  });

  const signing = (privateKey) => ({ clientId: 'signs', clientSecret: undefined, privateKey });
  for (const [name, options] of Object.entries({
    'a secret that needs encoding': { clientId: 'urn:api', clientSecret: ODD_SECRET },
    'an RSA key in PEM': signing(pemOf(otherRsaKey)),
    'a PEM file as Windows saves it': signing(
      Buffer.from(`\ufeff${pemOf(otherRsaKey).replaceAll('\n', '\r\n')}`, 'utf16le'),
    ),
    'PEM from an environment variable': signing(pemOf(otherRsaKey).replaceAll('\n', '\\n')),
    'a JWK with its kid and alg': signing({ ...otherRsaKey.export({ format: 'jwk' }), kid: 'key-0', alg: 'RS256' }),
    'a P-256 KeyObject': signing(bankEcKey),
  })) {
    it(`authenticates with ${name}, again and again`, async () => {
      const api = await startApi(bank, { options });
      for (const response of await Promise.all([1, 2, 3].map(() => api.call(app.tpp, app.token))))
        expectStatus(response, 200);
    });
  }

  async function expectOutage(options, cause) {
    const api = await startApi(bank, { options });
    expectRefusal(await api.call(app.tpp, app.token), 503, 'temporarily_unavailable');
    expect(api.errors[0].message).to.match(cause).and.not.include(app.token);
  }

  it('names the cause of a 503', async () => {
    await expectOutage(signing(rsaKey), /'signs'.*privateKey/);
    await expectOutage({ issuer: `${bank.issuer}/` }, /option issuer/);
    await expectOutage({ issuer: `${bank.issuer}/oidc` }, /openid-configuration answered 404/);
    await expectOutage({ fetch: undefined }, /failed: .*certificate/);
    const without = await startBank({ config: { features: { introspection: { enabled: false } } } });
    await expectOutage({ issuer: without.issuer }, /features\.introspection/);
  });

  it('discovers once, and again after a failure', async () => {
    const paths = [];
    let isDown = true;
    const fetch = (url, init) => {
      paths.push(new URL(url).pathname.split('/').at(-1));
      return isDown ? Promise.reject(new Error('down')) : directory.fetch(url, init);
    };
    const api = await startApi(bank, { options: { fetch } });
    const statuses = [];
    for (isDown of [true, false, false, true, false]) statuses.push((await api.call(app.tpp, app.token)).status);
    expect(statuses).to.deep.equal([503, 200, 200, 503, 200]);
    expect(paths.map((path) => path[0]).join('')).to.equal('ooeeeoe');
  });

  it('asks at introspectionUrl, which may be an internal http address, and never for discovery', async () => {
    const inside = `http://127.0.0.1:${await listen(createServer(bank.provider.callback()))}`;
    const introspectionUrl = 'http://provider.bank.internal:3000/elsewhere';
    for (const credentials of [{}, signing(bankEcKey)]) {
      const asked = [];
      let isDown;
      const byName = (url, init) => {
        asked.push(url);
        return isDown ? Promise.reject(new Error('down')) : fetch(inside + new URL(url).pathname, init);
      };
      const api = await startApi(bank, { options: { ...credentials, introspectionUrl, fetch: byName } });
      const statuses = [];
      for (isDown of [false, true, false]) statuses.push((await api.call(app.tpp, app.token)).status);
      expect(statuses).to.deep.equal([200, 503, 200]);
      expect(asked).to.deep.equal(Array(3).fill(introspectionUrl));
    }
    await expectOutage({ introspectionUrl: `${inside}/mistyped` }, /mistyped.*404/);
  });

  it('takes nothing but an introspection answer for one, and follows no redirect', async () => {
    let answer;
    let endpoint;
    const server = createServer((request, response) => {
      if (request.method === 'GET') return response.end(JSON.stringify({ issuer, introspection_endpoint: endpoint }));
      response.writeHead(answer[0], { location: `${bank.issuer}/elsewhere` }).end(answer[1]);
    });
    const issuer = `http://127.0.0.1:${await listen(server)}`;
    endpoint = `${issuer}/introspect`;
    const answers = [[200, '<html>'], [200, '{"active":"true"}'], [200, 'null'], [500, '{"active":true}'], [307]];
    for (answer of answers) await expectOutage({ issuer }, /is no introspection answer/);
    endpoint = 'http://bank.example/introspect';
    const onlyHere = (url, init) => (url.startsWith(issuer) ? fetch(url, init) : Promise.reject(new Error('called')));
    await expectOutage({ issuer, fetch: onlyHere }, /is not https/);
  });

  it('does not take a client that is named in sub for a customer', async () => {
    const other = await startBank({ config: { extraTokenClaims: (_ctx, token) => ({ sub: token.clientId }) } });
    const { tpp, token } = await other.onboard();
    expectStatus(await (await startApi(other, { requirement: { customer: true } })).call(tpp, token), 403);
  });

  it('makes an interaction id where the caller sent none that is fit for a log', async () => {
    const api = await startApi(bank);
    for (const sent of [{}, { 'x-fapi-interaction-id': 'x'.repeat(200) }]) {
      const { headers } = await api.call(app.tpp, app.token, sent);
      expect(headers.get('x-fapi-interaction-id')).to.match(/^[\da-f-]{36}$/);
    }
  });

  it('stops start-up on a wrong option, and names it', () => {
    for (const [options, says] of [
      [{ issuer: 'http://bank.example' }, /https URL.*\n.*at issuer/],
      [{ environment: undefined }, 'at environment'],
      [{ clientSecret: undefined }, 'either clientSecret or privateKey'],
      [{ privateKey: rsaKey }, 'either clientSecret or privateKey'],
      [signing('signing.key'), /private key.*\n.*at privateKey/],
      [signing(createPublicKey(rsaKey)), /private key.*\n.*at privateKey/],
      [signing(generateKeyPairSync('ed25519').privateKey), 'RSA or P-256'],
      [signing(generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey), 'weaker than'],
      [signing({ ...rsaKey.export({ format: 'jwk' }), alg: 'ES256' }), "cannot sign as 'ES256'"],
      [{ errors: 'openbanking' }, 'at errors'],
      [{ introspectionUrl: 'provider:3000/token/introspection' }, 'at introspectionUrl'],
      [{ introspectionUrl: 'http://api:secret@provider/introspection' }, 'no user or password'],
      [{ certificateHeader: { name: 'x', trustedProxies: ['127.0.0.1'], hops: 0 } }, 'at certificateHeader.hops'],
      [{ audience: [] }, 'at audience'],
      [{ certificateHeader: { name: 'x', trustedProxies: ['0.0.0.0/0'] } }, 'covers every address'],
      [{ scope: 'accounts' }, 'unknown option scope'],
    ])
      expect(() => tokenGuard({ ...guardOptions(bank), ...options })).to.throw(TypeError, says);
  });

  it('sets up no route that lacks its scope or customer, or misspells one', async () => {
    const guard = tokenGuard(guardOptions(bank));
    for (const [wrong, says] of [
      [undefined, /\[\].*at scope.*'either'.*at customer/s],
      [{ scope: 'accounts' }, /'either'.*at customer/s],
      [{ customer: true }, /\[\].*at scope/s],
      [{ scope: [], scopes: 'accounts', customer: true }, /unknown option scopes/],
      [{ scope: '', customer: true }, /at scope/],
      [{ scope: [' '], customer: true }, /at scope/],
      [{ scope: 'a"b', customer: true }, /at scope/],
      [{ scope: [], customer: 'true' }, /at customer/],
      ['accounts', /expected object/],
      [null, /expected object/],
    ]) {
      for (const framework of ['koa', 'express', 'fastify'])
        expect(() => guard[framework](wrong)).to.throw(TypeError, says);
      expect((await rejection(guard.verify({}, wrong))).message).to.match(says);
    }
  });

  it('loads neither the provider, a framework nor a store', () => {
    const loaded = new Set(['plugins/guard/index.ts']);
    for (const file of loaded) {
      if (!file.endsWith('.ts')) continue;
      for (const [, name] of readFileSync(file, 'utf8').matchAll(
        /^(?:import|export) (?!type)(?:[^;]* from )?'(.+)';/gm,
      ))
        loaded.add(name.startsWith('.') ? join(dirname(file), name) : name);
    }
    expect([...loaded]).to.include.members(['jose', 'src/trust/certificates/presented.ts']);
    const unwanted = /^(oidc-provider|koa|express|fastify|ioredis|pg|adapters\/|src\/storage\/|plugins\/(?!guard))/;
    expect([...loaded].filter((name) => unwanted.test(name))).to.deep.equal([]);
  });
});
