import { expect } from 'chai';
import { configuration, hostAdapter, newDcr, startBank, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus, REDIRECT_URI } from '../support/calls.js';
import { now } from '../support/clock.js';
import { expectError, startConsentBank, WEB } from '../support/consents.js';
import { CIBA_FEATURE } from '../support/provider.js';

const CIBA = 'urn:openid:params:grant-type:ciba';
const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
const NEITHER = { findConsent: undefined, allowTokensWithoutConsent: undefined };
const NAMES_BOTH = /findConsent.*allowTokensWithoutConsent/;

describe('a bank with neither findConsent nor allowTokensWithoutConsent', () => {
  let adapter, bank, app, reached;
  beforeEach(async () => {
    [adapter, reached] = [hostAdapter(), []];
    const ciba = { ...CIBA_FEATURE, triggerAuthenticationDevice: () => reached.push('device') };
    bank = await startBank({
      options: { ...NEITHER, version: '3.3' },
      config: { adapter, clients: [WEB], features: { ciba, deviceFlow: { enabled: true } } },
    });
    bank.provider.on('interaction.started', () => reached.push('page'));
    app = await bank.onboard({
      grant_types: ['authorization_code', 'refresh_token', CIBA],
      backchannel_token_delivery_mode: 'poll',
      backchannel_authentication_request_signing_alg: 'PS256',
    });
  });

  it('registers a TPP, and gives it client-credentials tokens', async () => {
    expect(expectStatus(await app.takeToken({ scope: 'accounts' }), 200).scope).to.equal('accounts');
  });

  it("sends a TPP's authorization request back before any page, even with a customer signed in", async () => {
    const query = { response_type: 'code', scope: 'openid', redirect_uri: REDIRECT_URI, state: 's-0' };
    const hybrid = { ...query, client_id: app.id, response_type: 'code id_token', nonce: 'n' };
    expectError(await bank.authorize(app), 'unauthorized_client', NAMES_BOTH);
    expectError(await bank.browse(hybrid), 'unauthorized_client', NAMES_BOTH);
    expect(reached).to.deep.equal([]);

    const cookies = new Map();
    expect(await bank.browse({ ...query, client_id: 'web' }, cookies)).to.have.property('code');
    expectError(await bank.browse({ ...hybrid, prompt: 'none' }, cookies), 'unauthorized_client');
  });

  it('refuses its pushed, backchannel and device requests', async () => {
    const { adapter: clients } = bank.provider.Client;
    const stored = await clients.find(app.id);
    await clients.upsert(app.id, { ...stored, grant_types: [...stored.grant_types, DEVICE_CODE] });
    const times = { iat: now(), nbf: now(), exp: now() + 60 };
    const hint = { iss: app.id, aud: bank.issuer, jti: 'one', scope: 'openid', login_hint: 'customer', ...times };
    for (const [endpoint, params] of Object.entries({
      '/request': { request: await bank.requestObject(app) },
      '/backchannel': { request: await app.tpp.sign(hint) },
      '/device/auth': { scope: 'openid' },
    }))
      expectRefusal(await bank.form(app.tpp, app.client, endpoint, params), 400, 'unauthorized_client', NAMES_BOTH);
    expect(reached).to.deep.equal([]);
  });

  it('renews a refresh token that already exists', async () => {
    const earlier = await startBank({ config: { adapter } });
    const own = await earlier.onboard();
    const { refresh_token } = await earlier.userTokens(own);
    expectStatus(await bank.token(own.tpp, own.client, { grant_type: 'refresh_token', refresh_token }), 200);
  });

  it('gives no code for a sign-in that began under other settings', async () => {
    const serve = (provider) => (request, response) =>
      (request.url.startsWith('/auth/') ? bank.provider : provider).callback()(request, response);
    const earlier = await startBank({ config: { adapter }, serve });
    expectError(await earlier.authorize(await earlier.onboard()), 'unauthorized_client', NAMES_BOTH);
  });

  it('says so once at start-up, and not with either option', async () => {
    const warningsWith = (options) =>
      warningsOf(() => {
        const dcr = newDcr({ ...NEITHER, ...options });
        for (const _ of [1, 2]) dcr.configure(configuration());
      });
    const warnings = await warningsWith();
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include('customers cannot authorise TPPs yet').and.match(NAMES_BOTH);
    for (const options of [{ findConsent() {} }, { allowTokensWithoutConsent: true }])
      expect(await warningsWith(options)).to.deep.equal([]);
  });
});

describe('allowTokensWithoutConsent beside findConsent', () => {
  it('changes nothing', async () => {
    const bank = await startConsentBank({ options: { allowTokensWithoutConsent: true } });
    expectError(await bank.authorize(await bank.onboard()), 'invalid_request', 'openbanking_intent_id');
  });
});
