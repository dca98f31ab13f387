import { createServer } from 'node:http';
import { expect } from 'chai';
import Koa from 'koa';
import { tokenGuard } from '../../plugins/guard/index.ts';
import { ANY_TOKEN, FRAMEWORKS, guardOptions, HEADER, startApi } from '../support/api.js';
import { startBank, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { withShortLimit } from '../support/time-limits.js';
import { directory, enrol, withCertificate } from '../support/world.js';

const ACCOUNTS = 'https://accounts.bank.example';
const SIGNED = 'https://jwt.bank.example';
const INTERACTION = { 'x-fapi-interaction-id': '93bac548-d2de-4546-b106-880a5018460d' };
const BOUND_HOST_CLIENT = { ...RESOURCE_SERVER, client_id: 'own', tls_client_certificate_bound_access_tokens: true };

const SETUPS = Object.keys(FRAMEWORKS).flatMap((framework) =>
  [false, true].map((behindProxy) => ({ framework, behindProxy })),
);
const nameOf = ({ framework, behindProxy }) => `${framework}, ${behindProxy ? 'behind a header' : 'over mutual TLS'}`;

describe('the guard', () => {
  let bank;
  let app;
  let tpp;
  let customer;
  let unconsented;
  /** By grant, as a bank's own code might tie them. */
  const consents = new Map();
  const tokenOf = async (params, owner = app) => expectStatus(await owner.takeToken(params), 200).access_token;

  before(async () => {
    const getResourceServerInfo = (_ctx, resource) => ({
      scope: 'accounts',
      audience: resource,
      accessTokenFormat: resource === SIGNED ? 'jwt' : 'opaque',
    });
    bank = await startBank({
      options: { keepJwtAccessTokens: true },
      config: {
        clients: [RESOURCE_SERVER, BOUND_HOST_CLIENT],
        extraTokenClaims: (_ctx, { grantId }) => ({ branch: 'north', openbanking_intent_id: consents.get(grantId) }),
        features: { resourceIndicators: { getResourceServerInfo } },
      },
    });
    app = await bank.onboard();
    tpp = app.tpp;
    unconsented = await bank.userTokens(app);
    const { code } = await bank.authorize(app);
    consents.set((await bank.provider.AuthorizationCode.find(code)).grantId, 'aac-1');
    customer = expectStatus(await bank.redeem(app, code), 200);
  });

  for (const setup of SETUPS) {
    describe(`in ${nameOf(setup)}`, () => {
      const start = (requirement, options) => startApi(bank, { ...setup, requirement, options });

      async function expectRefused(api, [caller, token, headers], status, says) {
        const before = api.served;
        const response = await api.call(caller, token, { ...INTERACTION, ...headers });
        const error = { 401: 'invalid_token', 403: 'insufficient_scope', 503: 'temporarily_unavailable' }[status];
        expectRefusal(response, status, error, says);
        expect(Object.fromEntries(response.headers)).to.include({ ...INTERACTION, 'cache-control': 'no-store' });
        if (status === 503) expect(response.headers.get('retry-after')).to.equal('5');
        else if (token) expect(response.headers.get('www-authenticate')).to.match(RegExp(`^Bearer .*error="${error}"`));
        expect(api.served).to.equal(before);
        return response;
      }

      it('lets a good call through, and says who made it', async () => {
        const api = await start({ scope: 'accounts', customer: true });
        const response = await api.call(tpp, customer.access_token, INTERACTION);
        const { introspection, ...who } = expectStatus(response, 200);
        expect(who).to.deep.equal({
          clientId: app.id,
          softwareId: tpp.softwareId,
          orgId: tpp.orgId,
          environment: 'sandbox',
          scopes: ['openid', 'accounts'],
          subject: 'customer',
          consentId: 'aac-1',
        });
        expect(introspection).to.include({ active: true, branch: 'north' });
        if (setup.framework !== 'node:http') expect(Object.fromEntries(response.headers)).to.include(INTERACTION);
        expectStatus(await api.call(tpp, undefined, { authorization: `bearer  ${customer.access_token}` }), 200);
      });

      it('refuses a call with no certificate, or with another', async () => {
        const api = await start();
        await expectRefused(api, [directory, app.token], 401, 'No client certificate');
        await expectRefused(api, [await withCertificate(tpp), app.token], 401, 'not bound');
      });

      it('refuses a certificate that has expired since it took the token', async () => {
        const api = await start();
        const brief = await withCertificate(await enrol(), { notAfter: new Date(Date.now() + 120_000) });
        const { token } = await bank.onboard({}, brief);
        expectStatus(await api.call(brief, token), 200);
        travel(180);
        await expectRefused(api, [brief, token], 401, 'certificate has expired');
      });

      it('takes no certificate from a peer that is not a trusted proxy', async () => {
        const api = await start({}, { certificateHeader: { ...HEADER, trustedProxies: ['192.0.2.1'] } });
        const claimed = { [HEADER.name]: encodeURIComponent(tpp.transport.cert) };
        await expectRefused(api, [directory, app.token, claimed], 401, 'No client certificate');
      });

      it("refuses a proxy's header that cannot be read", async () => {
        const api = await start({}, { certificateHeader: HEADER });
        await expectRefused(api, [tpp, app.token, { [HEADER.name]: '%zz' }], 401, 'cannot be read');
      });

      // What follows does not depend on where the certificate came from.
      if (setup.behindProxy) return;

      it('refuses a call with no bearer token', async () => {
        const api = await start();
        const challengeTo = async (sent) =>
          (await expectRefused(api, [tpp, undefined, sent], 401, 'Authorization header')).headers.get(
            'www-authenticate',
          );
        expect(await challengeTo()).to.equal(`Bearer realm="${bank.issuer}"`);
        for (const authorization of [app.token, `Basic ${app.token}`, `DPoP ${app.token}`, `Bearers ${app.token}`])
          expect(await challengeTo({ authorization })).to.equal(`Bearer realm="${bank.issuer}"`);
        for (const authorization of ['Bearer', `bearer ${app.token} x`, `Bearer ${'a'.repeat(9000)}`])
          expect(await challengeTo({ authorization })).to.include('error="invalid_token"');
      });

      it("refuses in Open Banking's form: no body, and the cause in WWW-Authenticate", async () => {
        const errors = 'open-banking';
        const [accounts, payments, consents] = await Promise.all([
          start({ scope: 'accounts', customer: true }, { errors }),
          start({ scope: 'payments', customer: true }, { errors }),
          start({ customer: false }, { errors }),
        ]);
        expectStatus(await accounts.call(tpp, customer.access_token), 200);
        for (const [api, authorization, status, challenge] of [
          [accounts, 'Basic eDp5', 401, /^Bearer realm="[^"]+"$/],
          [accounts, 'Bearer unknown', 401, /error="invalid_token", error_description=".*is unknown/],
          [accounts, `Bearer ${await tokenOf({ scope: 'accounts' })}`, 401, /"invalid_token".*a customer authorised/],
          [payments, `Bearer ${app.token}`, 401, /"invalid_token".*a customer authorised/],
          [payments, `Bearer ${customer.access_token}`, 403, /error="insufficient_scope".*scope="payments"/],
          [consents, `Bearer ${customer.access_token}`, 403, /needs a client-credentials token/],
        ]) {
          const { headers, ...response } = await api.call(tpp, undefined, { authorization, ...INTERACTION });
          expect(response).to.include({ status, text: '' });
          expect(Object.fromEntries(headers)).to.include(INTERACTION).and.not.have.property('content-type');
          expect(headers.get('www-authenticate')).to.match(challenge);
        }
        expect([accounts.served, payments.served, consents.served]).to.deep.equal([1, 0, 0]);
        await expectRefused(
          await start({}, { errors, clientSecret: 'mistyped' }),
          [tpp, app.token],
          503,
          'own credentials',
        );
      });

      it('refuses an unknown, revoked or expired token', async () => {
        const api = await start();
        await expectRefused(api, [tpp, 'unknown'], 401, 'is unknown');
        const [revoked, old] = [await tokenOf(), await tokenOf()];
        expectStatus(await api.call(tpp, revoked), 200);
        expectStatus(await bank.form(tpp, app.client, '/token/revocation', { token: revoked }), 200);
        await expectRefused(api, [tpp, revoked], 401, 'no longer counts');
        travel(700);
        await expectRefused(api, [tpp, old], 401, 'has expired');
      });

      it('refuses a refresh token, even if the provider were to call it active', async () => {
        await expectRefused(await start(), [tpp, customer.refresh_token], 401, 'is unknown');
        const { body } = await bank.form(tpp, app.client, '/token/introspection', { token: customer.refresh_token });
        const api = await start({}, { introspectionUrl: bank.issuer, fetch: async () => Response.json(body) });
        await expectRefused(api, [tpp, customer.refresh_token], 401, 'A refresh token');
      });

      it("refuses a customer's token that names no consent, on any route, unless the bank allows it", async () => {
        for (const customer of [true, false, 'either'])
          await expectRefused(await start({ customer }), [tpp, unconsented.access_token], 401, 'names no consent');
        const api = await start({ customer: true }, { allowTokensWithoutConsent: true });
        expect(expectStatus(await api.call(tpp, unconsented.access_token), 200)).not.to.have.property('consentId');
      });

      it('refuses a JWT', async () => {
        await expectRefused(await start(), [tpp, await tokenOf({ scope: 'accounts', resource: SIGNED })], 401, 'a JWT');
      });

      it("refuses the token of one of the host's clients, also where it is bound to the caller", async () => {
        const { access_token } = expectStatus(await bank.token(tpp, BOUND_HOST_CLIENT), 200);
        expect(await bank.introspect(access_token)).to.have.property('cnf');
        await expectRefused(await start(), [tpp, access_token], 401, 'registered TPP');
      });

      it('refuses a token of the other environment', async () => {
        const api = await start({}, { environment: 'production' });
        await expectRefused(api, [tpp, app.token], 401, /'sandbox'.*'production'/);
      });

      it('refuses a token for another audience, or for none', async () => {
        const api = await start({}, { audience: ACCOUNTS });
        expectStatus(await api.call(tpp, await tokenOf({ scope: 'accounts', resource: ACCOUNTS })), 200);
        const other = await tokenOf({ scope: 'accounts', resource: `${ACCOUNTS}.other` });
        await expectRefused(api, [tpp, other], 401, `'${ACCOUNTS}'`);
        await expectRefused(api, [tpp, app.token], 401, 'audience is missing');
      });

      it('refuses a token for any audience, where it has none itself', async () => {
        const token = await tokenOf({ scope: 'accounts', resource: ACCOUNTS });
        await expectRefused(await start({ scope: 'accounts' }), [tpp, token], 401, ACCOUNTS);
      });

      it('refuses a token that lacks any of the scopes', async () => {
        const api = await start({ scope: ['accounts', 'payments'] });
        expectStatus(await api.call(tpp, await tokenOf({ scope: 'payments accounts' })), 200);
        await expectRefused(api, [tpp, app.token], 403, "scope 'accounts'");
        const { headers } = await expectRefused(api, [tpp, customer.access_token], 403, "scope 'payments'");
        expect(headers.get('www-authenticate')).to.include('scope="accounts payments"');
      });

      it('refuses the wrong kind of token', async () => {
        await expectRefused(await start({ customer: true }), [tpp, app.token], 403, 'needs a token');
        const api = await start({ customer: false });
        await expectRefused(api, [tpp, customer.access_token], 403, 'needs a client-credentials token');
        expect(expectStatus(await api.call(tpp, app.token), 200)).not.to.have.property('subject');
        const either = await start({ customer: 'either' });
        for (const token of [app.token, customer.access_token]) expectStatus(await either.call(tpp, token), 200);
      });

      it('keeps no verdict, so a suspension and a deletion bite at once', async () => {
        const api = await start();
        const other = await bank.onboard();
        expectStatus(await api.call(other.tpp, other.token), 200);
        await bank.applications.suspend(other.id);
        await expectRefused(api, [other.tpp, other.token], 401, 'no longer counts');
        await bank.applications.resume(other.id);
        expectStatus(await api.call(other.tpp, other.token), 200);
        expectStatus(await other.remove(), 204);
        await expectRefused(api, [other.tpp, other.token], 401, 'no longer counts');
      });

      it('answers 503 when the provider hangs up', async () => {
        const port = await listen(createServer((request) => request.socket.destroy()));
        const api = await start({}, { issuer: `http://127.0.0.1:${port}` });
        const { text } = await expectRefused(api, [tpp, app.token], 503, 'could not be asked');
        expect(text).not.to.include(String(port));
      });

      it('answers 503 to wrong credentials of its own, and tells the bank once', async () => {
        const api = await start({}, { clientSecret: 'mistyped' });
        const warnings = await warningsOf(async () => {
          for (const token of [app.token, 'unknown']) await expectRefused(api, [tpp, token], 503, 'own credentials');
        });
        const cause = /401.*invalid_client.*'resource-server'.*clientSecret/;
        expect(warnings).to.have.length(1);
        expect(warnings[0]).to.match(cause).and.not.include('mistyped');
        if (['Koa', 'node:http'].includes(setup.framework)) expect(api.errors[0].message).to.match(cause);
      });
    });
  }

  for (const errors of ['oauth', 'open-banking']) {
    it(`keeps the interaction id when a Koa route throws, with errors: '${errors}'`, async () => {
      for (const [status, fail] of [
        [500, () => Promise.reject(new Error('the ledger is down'))],
        [500, () => Promise.reject('no Error at all')],
        [403, () => Promise.reject(Object.assign(new Error('no'), { status: 403, headers: { a: 'b' } }))],
        [404, (ctx) => ctx.throw(404)],
      ]) {
        const serve = (guard) =>
          new Koa()
            .on('error', () => {})
            .use(guard.koa(ANY_TOKEN))
            .use(fail)
            .callback();
        const response = await (await startApi(bank, { serve, options: { errors } })).call(tpp, app.token, INTERACTION);
        expectStatus(response, status);
        expect(Object.fromEntries(response.headers)).to.include(INTERACTION);
      }
    });
  }

  it("hands a fault of its own to Fastify's error handler, and serves nothing", async () => {
    async function serve(guard, requirement, api) {
      const routing = await FRAMEWORKS.Fastify(guard, requirement, api);
      return (request, response) => {
        Object.defineProperty(request.headers, 'authorization', { get: () => expect.fail('a fault') });
        routing(request, response);
      };
    }
    const api = await startApi(bank, { serve });
    expect([(await api.call(tpp, app.token)).status, api.served]).to.deep.equal([500, 0]);
  });

  it("gives the bank's logs the cause of a refusal that has no body", async () => {
    const guard = tokenGuard({ ...guardOptions(bank), errors: 'open-banking' });
    const error = await rejection(guard.verify({ headers: {} }, ANY_TOKEN));
    expect(error).to.include({ status: 401, body: undefined });
    expect(error.message).to.include('Authorization header');
  });

  it('gives up on a provider that does not answer, in each framework and even if fetch drops the signal', async () => {
    const issuer = `http://127.0.0.1:${await listen(createServer(() => {}))}`;
    const signals = [];
    const deaf = { options: { issuer, fetch: (_url, { signal }) => new Promise(() => signals.push(signal)) } };
    const apis = await Promise.all([...SETUPS, deaf].map((setup) => startApi(bank, { options: { issuer }, ...setup })));
    const callAll = () => Promise.all(apis.map((api) => api.call(tpp, app.token)));
    const warnings = await warningsOf(async () => {
      for (const response of await withShortLimit(4500, callAll))
        expectRefusal(response, 503, 'temporarily_unavailable');
    });
    expect(warnings.filter((text) => text.includes('4.5 seconds'))).to.have.length(apis.length);
    expect(signals.map(({ aborted }) => aborted)).to.deep.equal([true]);
  });
});
