import { createPublicKey } from 'node:crypto';
import { createServer } from 'node:https';
import { expect } from 'chai';
import { SignJWT } from 'jose';
import { interactionPolicy } from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr, openBankingTls } from '../../plugins/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { defaults } from '../host/features.js';
import { baseOptions, configuration, hostAdapter, newDcr, startBank } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER, send } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { CA, EXPIRY, expectError, naming, SCA, startConsentBank, WEB } from '../support/consents.js';
import { expectFapiTls } from '../support/tls.js';
import { claimsOf, directory, otherRsaKey } from '../support/world.js';

const DAY = 86_400;
const jwks = { keys: [createPublicKey(otherRsaKey).export({ format: 'jwk' })] };
const APP = { ...WEB, jwks, grant_types: ['authorization_code', 'refresh_token'] };
const clients = [RESOURCE_SERVER, APP];
const QUERY = { client_id: 'web', response_type: 'code', scope: 'openid' };
const redeem = async (bank, { code }) =>
  expectStatus(await bank.token(directory, APP, { grant_type: 'authorization_code', code }), 200);

describe("the host's own clients, beside findConsent,", () => {
  /** The same host with the option and without. */
  const hosts = (config) =>
    Promise.all([startConsentBank, startBank].map((start) => start({ config: { clients, ...config } })));

  it('sign in with no request object, nonce or redirect_uri, and are not asked a second time', async () => {
    const [bank] = await hosts();
    const cookies = new Map();
    const tokens = await redeem(bank, await bank.browse(QUERY, cookies));
    expect(claimsOf(tokens.id_token)).to.have.keys('sub', 'aud', 'exp', 'iat', 'iss');
    expect(tokens).to.not.have.property('refresh_token');
    expect(await bank.browse({ ...QUERY, prompt: 'none' }, cookies)).to.have.property('code');
    expect(await bank.browse({ ...QUERY, prompt: 'none' })).to.include({ error: 'login_required' });
    expect(bank.events).to.deep.equal([]);
  });

  it('are no consent to the page, which waits for no store, and cannot be approved', async () => {
    const store = memoryAdapter();
    const bank = await startConsentBank({
      options: { store },
      config: { adapter: hostAdapter(), features: { claimsParameter: { enabled: true } } },
    });
    await bank.provider.Client.adapter.upsert('web', APP);
    Object.assign(ownStore(store).registry, { find: () => new Promise(() => {}) });
    const id = bank.consent({ id: 'web' });
    const journey = await bank.visit({ ...QUERY, claims: JSON.stringify(naming(id)) }, newBrowser(), id);
    expect(await journey.request()).to.equal(undefined);
    for (const call of [journey.approve, journey.deny])
      expect((await rejection(call())).message).to.include('for TPPs');
  });

  for (const enabled of [false, true]) {
    it(`find the claims parameter ${enabled ? 'on' : 'off'}, as the host had it, wherever they send it`, async () => {
      const outcomes = [];
      for (const bank of await hosts({ features: { claimsParameter: { enabled } } })) {
        const sign = (claims) =>
          new SignJWT({ ...QUERY, iss: 'web', aud: bank.issuer, claims })
            .setProtectedHeader({ alg: 'RS256' })
            .sign(otherRsaKey);
        async function push(params) {
          const { body } = await bank.form(directory, APP, '/request', params);
          return body.error ? body : bank.browse({ client_id: 'web', ...body });
        }
        const seen = [];
        for (const claims of [{ id_token: { auth_time: { essential: true } } }, { broken: 1 }]) {
          const [query, signed] = [
            { ...QUERY, claims: JSON.stringify(claims) },
            { client_id: 'web', request: await sign(claims) },
          ];
          for (const answer of await Promise.all([bank.browse(query), bank.browse(signed), push(query), push(signed)]))
            seen.push(answer.error ?? 'auth_time' in claimsOf((await redeem(bank, answer)).id_token));
        }
        outcomes.push(seen);
      }
      const expected = enabled ? [...Array(4).fill(true), ...Array(4).fill('invalid_request')] : Array(8).fill(false);
      expect(outcomes).to.deep.equal([expected, expected]);
    });
  }

  it("keep the provider's rule for rotation", async () => {
    const [bank] = await hosts();
    const { rotateRefreshToken } = bank.dcr.configure(configuration());
    for (const [clientAuthMethod, isBound] of [
      ['none', false],
      ['none', true],
      ['client_secret_basic', false],
    ]) {
      for (const [age, percentage] of [[DAY, 69], [DAY, 70], ...(isBound ? [[366 * DAY, 70]] : [])]) {
        const client = { clientAuthMethod };
        const refreshToken = {
          isSenderConstrained: () => isBound,
          totalLifetime: () => age,
          ttlPercentagePassed: () => percentage,
        };
        const ctx = { oidc: { client, refreshToken, entities: { Client: client, RefreshToken: refreshToken } } };
        expect(await rotateRefreshToken(ctx)).to.equal(defaults.rotateRefreshToken(ctx));
      }
    }
    const { refresh_token } = await redeem(
      bank,
      await bank.browse({ ...QUERY, scope: 'openid offline_access', prompt: 'consent' }),
    );
    travel(13 * DAY);
    const next = expectStatus(await bank.token(directory, APP, { grant_type: 'refresh_token', refresh_token }), 200);
    expect(next.refresh_token).to.not.equal(refresh_token);
  });

  it('send a token in a query only where the host took one', async () => {
    const fapi = { enabled: true, profile: () => undefined };
    for (const [config, status] of [
      [{}, 401],
      [{ acceptQueryParamAccessTokens: true }, 200],
      [{ acceptQueryParamAccessTokens: true, features: { fapi } }, 401],
    ]) {
      for (const bank of await hosts(config)) {
        const { access_token } = await redeem(bank, await bank.browse(QUERY));
        const answer = await send(directory, `${bank.issuer}/me?access_token=${access_token}`);
        expect(answer.status === 200).to.equal(status === 200);
      }
    }
  });
});

describe("the host's own settings, beside findConsent:", () => {
  it('its hooks still run for a consent, and cannot name another', async () => {
    const heard = new Set();
    const bank = await startConsentBank({
      config: {
        claims: { openid: ['sub', 'branch', 'openbanking_intent_id'] },
        acrValues: new Set(['urn:bank:pin']),
        // It needs more of a request than the bank's page has.
        findAccount: ({ oidc }, sub) =>
          oidc.route.length && { accountId: sub, claims: () => ({ branch: 'north', openbanking_intent_id: 'forged' }) },
        extraTokenClaims: () => ({ tier: 'gold', openbanking_intent_id: 'forged' }),
        extraParams: { claims: () => heard.add('claims'), tenant: () => heard.add('tenant') },
        features: {
          claimsParameter: { enabled: true },
          requestObjects: { assertJwtClaimsAndHeader: () => heard.add('object') },
        },
      },
    });
    const app = await bank.onboard();
    const id = bank.consent(app);
    const { id_token, access_token } = await bank.tokens(app, id);
    expect(claimsOf(id_token)).to.include({ branch: 'north', openbanking_intent_id: id });
    expect(await bank.introspect(access_token)).to.include({ tier: 'gold', openbanking_intent_id: id });
    expect([...heard]).to.have.members(['claims', 'tenant', 'object']);
    const discovery = await bank.discovery();
    expect(discovery).to.deep.include({
      acr_values_supported: ['urn:bank:pin', SCA, CA],
      claims_parameter_supported: true,
    });
    expect(discovery.claims_supported).to.include.members(['branch', 'acr', 'openbanking_intent_id', EXPIRY]);
  });

  it('a prompt of its policy comes after approve, and keeps its customer, their sign-in and their grant', async () => {
    const policy = interactionPolicy.base();
    for (const name of ['terms', 'survey']) {
      const isPending = ({ oidc }) => !oidc.result?.[name] && !oidc.result?.survey;
      policy.add(new interactionPolicy.Prompt({ name }, new interactionPolicy.Check(name, name, isPending)));
    }
    const bank = await startConsentBank({ config: { interactions: { policy } } });
    const app = await bank.onboard();
    const id = bank.consent(app);
    let journey = await bank.begin(app, id);
    const signIn = { amr: ['otp'], authTime: new Date(1e12) };
    journey = await journey.next(await journey.approve(signIn));
    for (const name of ['terms', 'survey'])
      journey = await journey.next(await journey.result({ [name]: {} }, { mergeWithLastSubmission: false }));
    const { refresh_token } = expectStatus(await bank.redeem(app, journey.answer.code), 200);
    expect(await bank.provider.RefreshToken.find(refresh_token)).to.deep.include({
      acr: SCA,
      ...signIn,
      authTime: 1e9,
    });

    const onePage = await bank.begin(app, id);
    await onePage.result({ survey: {} });
    expect(await onePage.finish()).to.have.property('code');

    const swapped = await bank.begin(app, id);
    const prompt = await swapped.next(await swapped.approve());
    const other = await prompt.next(await prompt.result({ survey: {}, login: { accountId: 'another' } }));
    expectError(other.answer, 'access_denied', 'another customer');

    const again = await bank.begin(app, id);
    const terms = await again.next(await again.approve());
    await terms.result({});
    const denied = await terms.next(await terms.deny());
    expectError(denied.answer, 'access_denied');
    expectStatus(await bank.refresh(app, refresh_token), 200);
  });

  it('a policy with no login prompt or no consent prompt still sends the customer to the page', async () => {
    for (const name of ['login', 'consent']) {
      const policy = interactionPolicy.base();
      policy.remove(name);
      const bank = await startConsentBank({ config: { clients, interactions: { policy } } });
      const app = await bank.onboard();
      const first = await bank.begin(app, bank.consent(app));
      const signedIn = await first.next(await first.result({ login: { accountId: 'customer' } }));
      expect(await signedIn.finish()).to.have.property('code');
      expect(policy).to.have.length(1);
    }
  });

  it("an interaction of the device flow is the host's, also for a TPP", async () => {
    const bank = await startConsentBank();
    const app = await bank.onboard();
    const journey = await bank.begin(app, bank.consent(app));
    const interaction = await journey.onPage((req, res) => bank.provider.interactionDetails(req, res));
    await Object.assign(interaction, { deviceCode: 'd' }).persist();
    expect(await journey.request()).to.equal(undefined);
  });

  it('grants from before the option go on as they were, and a request from then is over', async () => {
    const config = { adapter: memoryAdapter(), extraTokenClaims: () => ({ openbanking_intent_id: 'aac-old' }) };
    const [before, after] = [
      await startConsentBank({ config, options: { findConsent: undefined, allowTokensWithoutConsent: true } }),
      await startConsentBank({ config }),
    ];
    const app = await before.onboard();
    const { refresh_token } = await before.userTokens(app);
    const pending = await before.begin(app, undefined, { claims: undefined });
    expect((await rejection(pending.onPage(after.dcr.consents.request, after))).name).to.equal('SessionNotFound');

    expect(await after.revoke('aac-old')).to.equal(false);
    travel(13 * DAY);
    const next = expectStatus(
      await after.token(app.tpp, app.client, { grant_type: 'refresh_token', refresh_token }),
      200,
    );
    expect(next.refresh_token).to.not.equal(refresh_token);
    expect(await after.introspect(next.access_token)).to.include({ openbanking_intent_id: 'aac-old' });
  });

  it('start-up says why they cannot serve the profile', () => {
    const start = (config, findConsent) => () => newDcr({ findConsent }).configure(configuration(config));
    const find = () => undefined;
    for (const [config, says] of [
      [{ responseTypes: ['code'] }, "needs 'code id_token'"],
      [
        { responseTypes: ['code'], features: { fapi: { enabled: true, profile: '1.0 Final' } } },
        "needs 'code id_token'",
      ],
      [{ extraParams: ['claims'] }, 'extraParams'],
    ]) {
      expect(start(config, find)).to.throw(says);
      expect(start(config)).to.not.throw();
    }
    for (const features of [{ jwtResponseModes: { enabled: true } }, { fapi: { enabled: true, profile: '2.0' } }])
      expect(start({ responseTypes: ['code'], features }, find)).to.not.throw();
    expect(start({}, {})).to.throw('at findConsent');
  });
});

describe('without findConsent', () => {
  let bank;
  let app;
  before(async () => {
    bank = await startConsentBank({ options: { findConsent: undefined, allowTokensWithoutConsent: true } });
    app = await bank.onboard();
  });

  it('consents names the option, and discovery has none of the profile', async () => {
    for (const call of Object.values(bank.dcr.consents))
      expect((await rejection(call('aac-1', {}, {}))).message).to.include('option findConsent');
    expect(await bank.discovery())
      .to.include({ claims_parameter_supported: false })
      .and.not.have.property('acr_values_supported');
  });

  it("a TPP's tokens outlive the browser session with no refresh_token grant", async () => {
    const payer = await bank.onboard({ grant_types: ['authorization_code'] });
    const browser = newBrowser();
    const query = new URLSearchParams({ client_id: payer.id, request: await bank.requestObject(payer) });
    const { answer } = await browser.follow(`${bank.issuer}/auth?${query}`);
    await browser.follow(`${bank.issuer}/session/end`);
    expect(browser.jar.has('_session /')).to.equal(false);
    expect(await bank.isActive(expectStatus(await bank.redeem(payer, answer.code), 200).access_token)).to.equal(true);
  });

  it("invalid_grant names its cause, and another client's code or token reads as an unknown one", async () => {
    const other = await bank.onboard();
    const [{ code }, { refresh_token }] = [await bank.authorize(app), await bank.userTokens(app)];
    for (const [use, value] of [
      [bank.redeem, code],
      [bank.refresh, refresh_token],
    ]) {
      const unknown = await use(other, 'x'.repeat(43));
      expectRefusal(unknown, 400, 'invalid_grant', 'is unknown');
      expect((await use(other, value)).body).to.deep.equal(unknown.body);
    }
    const elsewhere = await app.takeToken({ grant_type: 'authorization_code', code, redirect_uri: `${REDIRECT_URI}2` });
    expectRefusal(elsewhere, 400, 'invalid_grant', 'redirect_uri must be');
    expectStatus(await bank.redeem(app, code), 200);
    expectRefusal(await bank.redeem(app, code), 400, 'invalid_grant', 'already used');
    const late = await bank.authorize(app);
    travel(120);
    expectRefusal(await bank.redeem(app, late.code), 400, 'invalid_grant', 'code has expired');
    expect(bank.events.at(-1).description).to.include('code has expired');
  });

  it('a refused authorization request is in the history, also one that ends on an error page', async () => {
    bank.events.length = 0;
    await bank.authorize(app, { scope: 'openid fundsconfirmations' });
    await bank.authorize(app, { redirect_uri: 'https://elsewhere.example/' });
    const findAccount = () => Promise.reject(new Error('down'));
    const broken = await startBank({ config: { findAccount } });
    await broken.authorize(await broken.onboard());
    expect(
      [...bank.events, broken.events.at(-1)].map(({ endpoint, status, error }) => `${endpoint} ${status} ${error}`),
    ).to.deep.equal([
      'authorization 400 invalid_scope',
      'authorization 400 invalid_redirect_uri',
      'authorization 500 server_error',
    ]);
  });

  it('jwksUri is named by both discovery documents, and must be https', async () => {
    const jwksUri = 'https://keystore.example/bank.jwks';
    const { issuer } = await startBank({ options: { jwksUri } });
    for (const name of ['openid-configuration', 'oauth-authorization-server'])
      expect((await send(directory, `${issuer}/.well-known/${name}`)).body.jwks_uri).to.equal(jwksUri);
    expect((await bank.discovery()).jwks_uri).to.equal(`${bank.issuer}/jwks`);
    expect(() => openBankingDcr({ ...baseOptions, jwksUri: 'http://keystore.example/' })).to.throw('at jwksUri');
  });

  it("openBankingTls allows only FAPI's ciphers, and asks for a certificate without needing one", async () => {
    const { cert, key } = directory.tls;
    const direct = await startBank({ server: createServer({ ...openBankingTls, cert, key }) });
    await expectFapiTls(direct.port);
    await direct.onboard();
    expect(await direct.discovery()).to.include({ issuer: direct.issuer });
  });
});
