import { expect } from 'chai';
import { startApi } from '../support/api.js';
import { ARRANGEMENTS } from '../support/arrangements.js';
import { hostAdapter } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { EXPIRY, expectEnded, finderOf, naming, startConsentBank, WEB } from '../support/consents.js';
import { claimsOf, directory } from '../support/world.js';

const DAY = 86_400;
const API = 'https://api.bank.example';
const inSeconds = (seconds) => new Date((now() + seconds) * 1000);
const PAYMENT = { scope: 'payments', longLived: false };
const asPayment = { scope: 'openid payments' };

async function grantOf({ provider }, { access_token }) {
  return provider.Grant.find((await provider.AccessToken.find(access_token)).grantId);
}

for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
  describe(`a consent's tokens, with ${name}`, () => {
    let bank;
    let app;
    before(async () => {
      bank = await startConsentBank(arrange());
      app = await bank.onboard();
    });

    it('all carry its id, also after a refresh', async () => {
      const id = bank.consent(app);
      const tokens = await bank.tokens(app, id);
      const refreshed = expectStatus(await bank.refresh(app, tokens.refresh_token), 200);
      const api = await startApi(bank, { requirement: { scope: 'accounts' } });
      for (const jwt of [tokens.first, tokens.id_token, refreshed.id_token])
        expect(claimsOf(jwt).openbanking_intent_id).to.equal(id);
      for (const { access_token } of [tokens, refreshed]) {
        expect(expectStatus(await api.call(app.tpp, access_token), 200)).to.include({
          consentId: id,
          subject: 'customer',
        });
        expect((await bank.userinfo(app.tpp, access_token)).body).to.deep.equal({
          sub: 'customer',
          openbanking_intent_id: id,
        });
      }
      const { access_token } = expectStatus(await app.takeToken({ scope: 'accounts' }), 200);
      expect(expectStatus(await api.call(app.tpp, access_token), 200)).to.not.have.property('consentId');
    });

    it('last ten years for a consent with no end, and a refresh can always be sent again', async () => {
      const tokens = await bank.tokens(app, bank.consent(app));
      const { exp } = await bank.introspect(tokens.refresh_token, app);
      expect(exp - now()).to.be.within(3650 * DAY, 3654 * DAY);
      expect((await grantOf(bank, tokens)).exp).to.equal(exp);
      expect([tokens.first, tokens.id_token].map((jwt) => claimsOf(jwt)[EXPIRY])).to.deep.equal([exp, exp]);
      travel(200 * DAY);
      const { id_token } = expectStatus(await bank.refresh(app, tokens.refresh_token), 200);
      expect(claimsOf(id_token)[EXPIRY]).to.equal(exp);
    });

    it('do not rotate late in a consent, and end with it', async () => {
      const expiresAt = inSeconds(90 * DAY);
      const { refresh_token } = await bank.tokens(app, bank.consent(app, { expiresAt }));
      travel(80 * DAY);
      for (const _ of [1, 2])
        expect(expectStatus(await bank.refresh(app, refresh_token), 200)).to.include({ refresh_token });
      travel(10 * DAY - 100);
      const last = expectStatus(await bank.refresh(app, refresh_token), 200);
      expect(last.expires_in).to.be.within(80, 100);
      const ends = [(await bank.introspect(last.access_token)).exp, claimsOf(last.id_token)[EXPIRY]];
      expect(ends).to.deep.equal([expiresAt / 1000, expiresAt / 1000]);
      expect(claimsOf(last.id_token).exp).to.be.within(expiresAt / 1000, expiresAt / 1000 + 1);
      travel(100);
      expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant', 'consent');
      expect(await bank.isActive(last.access_token)).to.equal(false);
    });

    it('are for an hour and have no refresh for a payment, and outlive the next payment in that browser', async () => {
      const browser = newBrowser();
      const payer = await bank.onboard({ grant_types: ['authorization_code'] });
      for (const client of [app, payer]) {
        const ids = [bank.consent(client, PAYMENT), bank.consent(client, PAYMENT)];
        const pay = (id) => bank.tokens(client, id, { claims: asPayment, browser });
        for (const [index, tokens] of [await pay(ids[0]), await pay(ids[1])].entries()) {
          expect(await bank.introspect(tokens.access_token)).to.include({ openbanking_intent_id: ids[index] });
          expect((await grantOf(bank, tokens)).exp - now()).to.be.within(3580, 3600);
          expect(tokens).to.not.have.property('refresh_token');
          for (const jwt of [tokens.first, tokens.id_token]) expect(claimsOf(jwt)).to.not.have.property(EXPIRY);
        }
      }
      const tokens = await bank.tokens(payer, bank.consent(payer));
      expect([tokens.refresh_token, claimsOf(tokens.first)[EXPIRY]]).to.deep.equal([undefined, undefined]);
    });
  });
}

describe("a consent's tokens", () => {
  const getResourceServerInfo = () => ({ scope: 'accounts payments' });

  it('have no other scope or claim that was asked for, also for a resource', async () => {
    const bank = await startConsentBank({
      config: {
        claims: { email: ['email'] },
        findAccount: (_ctx, sub) => ({ accountId: sub, claims: () => ({ sub, email: 'customer@bank.example' }) }),
        features: { resourceIndicators: { getResourceServerInfo } },
      },
    });
    const app = await bank.onboard({ scope: 'accounts payments offline_access' });
    const id = bank.consent(app);
    const greedy = {
      scope: 'openid accounts payments offline_access',
      prompt: 'consent',
      claims: { ...naming(id, { email: { essential: true } }), userinfo: { email: null } },
    };
    const forApi = await bank.tokens(app, id, { claims: { ...greedy, resource: API }, params: { resource: API } });
    expect(await bank.introspect(forApi.access_token)).to.include({
      aud: API,
      scope: 'accounts',
      openbanking_intent_id: id,
    });

    const tokens = await bank.tokens(app, id, { claims: greedy });
    expect(tokens.scope).to.equal('openid accounts');
    for (const claims of [
      claimsOf(tokens.first),
      claimsOf(tokens.id_token),
      (await bank.userinfo(app.tpp, tokens.access_token)).body,
    ])
      expect(claims).to.not.have.property('email');
    const again = await app.takeToken({
      grant_type: 'refresh_token',
      refresh_token: forApi.refresh_token,
      resource: API,
    });
    expect(expectStatus(again, 200).scope).to.equal('accounts');
  });

  it("follow the consent's rules, and not the host's, whose access token's ttl is a ceiling", async () => {
    const bank = await startConsentBank({
      config: {
        loadExistingGrant: () => expect.fail('it was asked'),
        issueRefreshToken: (_ctx, _client, code) => code.scope.includes('payments'),
        expiresWithSession: () => true,
        ttl: { Grant: 60, RefreshToken: 60, AccessToken: () => 7200, Session: 60 },
      },
    });
    const app = await bank.onboard();
    const payment = await bank.tokens(app, bank.consent(app, PAYMENT), { claims: asPayment });
    expect(payment.expires_in).to.be.within(3580, 3600);
    expect(payment).to.not.have.property('refresh_token');
    const tokens = await bank.tokens(app, bank.consent(app));
    expect(tokens.expires_in).to.be.within(7199, 7200);
    travel(DAY);
    expectStatus(await bank.refresh(app, tokens.refresh_token), 200);
  });

  it('rotate where the host says so, and still end with the consent', async () => {
    const bank = await startConsentBank({ config: { rotateRefreshToken: true } });
    const app = await bank.onboard();
    const expiresAt = inSeconds(30 * DAY);
    const { refresh_token } = await bank.tokens(app, bank.consent(app, { expiresAt }));
    travel(DAY);
    const next = expectStatus(await bank.refresh(app, refresh_token), 200);
    expect(next.refresh_token).to.not.equal(refresh_token);
    expect((await bank.introspect(next.refresh_token, app)).exp).to.equal(expiresAt / 1000);
    expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant', 'already used');
  });

  it('keep their own end when the consent is authorised again, unless they would outlast its new end', async () => {
    const bank = await startConsentBank({ config: { adapter: hostAdapter() } });
    const app = await bank.onboard();
    const id = bank.consent(app);
    async function authorise(seconds) {
      const expiresAt = inSeconds(seconds);
      bank.consents.get(id).expiresAt = expiresAt;
      return { ...(await bank.tokens(app, id)), end: expiresAt / 1000 };
    }
    const endOf = async ({ refresh_token }) =>
      claimsOf(expectStatus(await bank.refresh(app, refresh_token), 200).id_token)[EXPIRY];

    const [short, long] = [await authorise(100), await authorise(60 * DAY)];
    expect([await endOf(short), await endOf(long)]).to.deep.equal([short.end, long.end]);
    const shortened = await authorise(200);
    expect(await endOf(short)).to.equal(short.end);
    expectRefusal(await bank.refresh(app, long.refresh_token), 400, 'invalid_grant');

    travel(200);
    const extended = await authorise(60 * DAY);
    await expectEnded(
      bank,
      app,
      [short, long, shortened].map(({ access_token }) => ({ access_token })),
    );
    for (const { refresh_token } of [short, long, shortened])
      expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant');
    expect(await endOf(extended)).to.equal(extended.end);
  });

  it('are kept for the ten newest authorisations, and end when the bank gives the consent to another client', async () => {
    const bank = await startConsentBank();
    const [app, next] = [await bank.onboard(), await bank.onboard()];
    const id = bank.consent(app);
    const all = [];
    while (all.length < 11) all.push(await bank.tokens(app, id));
    const areActive = () => Promise.all(all.map(({ access_token }) => bank.isActive(access_token)));
    expect(await areActive()).to.deep.equal([false, ...Array(10).fill(true)]);
    bank.consents.get(id).clientId = next.id;
    await bank.tokens(next, id);
    expect(await areActive()).to.not.include(true);
  });

  it('are refreshed only while findConsent gives the consent for that use, and none is destroyed', async () => {
    const [consents, uses] = [new Map(), []];
    let change;
    async function findConsent(id, { use }) {
      uses.push(use);
      const consent = await finderOf(consents)(id);
      return change ? change(consent) : consent;
    }
    const bank = await startConsentBank({ consents, options: { findConsent }, config: { rotateRefreshToken: true } });
    const app = await bank.onboard();
    const { refresh_token, access_token } = await bank.tokens(app, bank.consent(app));
    const wrong = [{ id: 'other' }, { clientId: 'other' }, { accountId: 'another' }, { expiresAt: inSeconds(0) }];
    for (change of [() => undefined, ...wrong.map((fields) => (consent) => ({ ...consent, ...fields }))])
      expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant', 'consent has ended');
    for (change of [() => Promise.reject(new Error('down')), (consent) => ({ ...consent, id: undefined })])
      expectRefusal(await bank.refresh(app, refresh_token), 503, 'temporarily_unavailable');
    expect(bank.errors.map(({ message }) => message).join()).to.match(/down.*add the consent's id/s);

    change = (consent) => ({ ...consent, accountId: 'customer' });
    expectStatus(await bank.refresh(app, refresh_token), 200);
    expect(await bank.isActive(access_token)).to.equal(true);
    expect(uses).to.deep.equal(['authorisation', 'authorisation', ...Array(8).fill('refresh')]);
  });

  it('have its id and end as JWTs that the bank keeps, and from a grant that the host wrote', async () => {
    const asJwt = () => ({ scope: 'accounts', accessTokenFormat: 'jwt', jwt: { sign: { alg: 'PS256' } } });
    const bank = await startConsentBank({
      options: { keepJwtAccessTokens: true },
      config: { adapter: hostAdapter(), features: { resourceIndicators: { getResourceServerInfo: asJwt } } },
    });
    const app = await bank.onboard();
    const expiresAt = inSeconds(600);
    const id = bank.consent(app, { expiresAt });
    const expected = { openbanking_intent_id: id, exp: expiresAt / 1000 };
    const tokens = await bank.tokens(app, id, { claims: { resource: API }, params: { resource: API } });
    expect(claimsOf(tokens.access_token)).to.include(expected);

    const { grantId } = await bank.provider.RefreshToken.find(tokens.refresh_token);
    const make = () => new bank.provider.AccessToken({ grantId, clientId: app.id, accountId: 'customer' }).save();
    expect(await bank.introspect(await make())).to.include(expected);
    travel(600);
    expect(await rejection(make())).to.include({ error: 'invalid_grant' });
    await bank.revoke(id);
    expect(await rejection(make())).to.include({ error: 'invalid_grant' });
  });

  it('lend its id to no ID token that the host makes for another client in the same request', async () => {
    let other;
    async function extraTokenClaims(ctx) {
      if (!ctx.oidc.grant) return;
      const { IdToken, Client } = ctx.oidc.provider;
      other = await new IdToken({}, { ctx, client: await Client.find(WEB.client_id) }).issue({ use: 'idtoken' });
    }
    const bank = await startConsentBank({ config: { clients: [WEB], extraTokenClaims } });
    const app = await bank.onboard();
    await bank.tokens(app, bank.consent(app));
    expect(claimsOf(other)).to.include({ aud: WEB.client_id }).and.not.have.any.keys('openbanking_intent_id', EXPIRY);
  });

  it('have their own consent, where the host makes one in a request for another', async () => {
    let grantId, made;
    async function extraTokenClaims({ oidc }, token) {
      if (!grantId || token.grantId === grantId) return;
      made = await new oidc.provider.AccessToken({ grantId, client: oidc.client, accountId: 'customer' }).save();
    }
    const bank = await startConsentBank({ config: { extraTokenClaims } });
    const app = await bank.onboard();
    const id = bank.consent(app);
    grantId = (await grantOf(bank, await bank.tokens(app, id))).jti;
    await bank.tokens(app, bank.consent(app));
    expect(await bank.introspect(made)).to.include({ openbanking_intent_id: id });
  });

  it("are not those of a host's grant that has a field of the same name", async () => {
    const bank = await startConsentBank({ config: { clients: [WEB] } });
    const { Grant, AccessToken } = bank.provider;
    const owner = { accountId: 'customer', clientId: WEB.client_id };
    const grant = Object.assign(new Grant(owner), { openid: { scope: 'openid', consent: { id: 'own' } } });
    const token = await new AccessToken({ ...owner, grantId: await grant.save(), scope: 'openid' }).save();
    expect((await bank.userinfo(directory, token)).body).to.deep.equal({ sub: 'customer' });
  });
});
