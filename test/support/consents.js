import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { hostAdapter, startBank } from './bank.js';
import { newBrowser } from './browser.js';
import { expectRefusal, expectStatus, REDIRECT_URI } from './calls.js';

export const SCA = 'urn:openbanking:psd2:sca';
export const CA = 'urn:openbanking:psd2:ca';
export const EXPIRY = 'http://openbanking.org.uk/refresh_token_expires_at';
export const WEB = { client_id: 'web', client_secret: 'throwaway', redirect_uris: [REDIRECT_URI] };

export const PAYMENT = { longLived: false };
export const CIBA = 'urn:openid:params:grant-type:ciba';
/** What a client registers for CIBA beside the browser's flow. */
export const POLLING = {
  grant_types: ['authorization_code', 'refresh_token', CIBA],
  backchannel_token_delivery_mode: 'poll',
  backchannel_authentication_request_signing_alg: 'PS256',
};
/** For an approval that must be refused before the bank records it. */
export const never = { record: () => expect.fail('record ran') };

export const approvalOf = (consentId, given) => ({
  consentId,
  accountId: 'customer',
  acr: SCA,
  authTime: new Date(),
  ...given,
});

const atPage = ({ pathname }) => pathname.startsWith('/interaction/');
const actions = new Map();

/** The `claims` of a request object that names a consent. */
export const naming = (value, more) => ({ id_token: { openbanking_intent_id: { value, essential: true }, ...more } });

export function expectError(answer, error, says) {
  expect(answer, JSON.stringify(answer)).to.include({ error, state: 's-0' }).and.not.have.property('code');
  if (says) expect(answer.error_description).to[says instanceof RegExp ? 'match' : 'include'](says);
}

export const finderOf = (consents) => async (id) => consents.get(id) && { id, ...consents.get(id) };

/**
 * A bank with `findConsent`, whose page does what the test says. The page is outside the provider, as in Express.
 * Instances that are given the same `consents` and places are one bank.
 */
export async function startConsentBank({ options, config, consents = new Map() } = {}) {
  const serve = (provider) => {
    const rest = provider.callback();
    return (req, res) => {
      const action = actions.get(req.headers['x-action']);
      if (action) action(req, res).finally(() => res.end());
      else rest(req, res);
    };
  };
  const bank = await startBank({
    options: { findConsent: finderOf(consents), allowTokensWithoutConsent: undefined, ...options },
    config,
    serve,
  });

  /** A browser that has got as far as it can alone. */
  function journeyOf(browser, stop, consentId) {
    const journey = {
      ...stop,
      browser,
      consentId,
      /** Runs `work(req, res)` as the page of an instance, and gives its result. */
      onPage(work, instance = bank) {
        expect(atPage(stop.url), `stopped at ${stop.url} ${stop.page?.text}`).to.equal(true);
        const id = randomUUID();
        return new Promise((resolve, reject) => {
          actions.set(id, (req, res) => work(req, res).then(resolve, reject));
          browser.open(instance.issuer + stop.url.pathname, { headers: { 'x-action': id } }).catch(reject);
        });
      },
      request: () => journey.onPage(bank.dcr.consents.request),
      approve: (given, instance = bank) =>
        journey.onPage((req, res) => instance.dcr.consents.approve(req, res, approvalOf(consentId, given)), instance),
      deny: (instance = bank) => journey.onPage(instance.dcr.consents.deny, instance),
      /** As a page of the host's own ends an interaction. */
      result: async (...args) => ({
        returnTo: await journey.onPage((req, res) => bank.provider.interactionResult(req, res, ...args)),
      }),
      next: async ({ returnTo }) => journeyOf(browser, await browser.follow(returnTo, { stopsAt: atPage }), consentId),
      /** Approves, and gives what reaches the TPP. `approved` must agree with it. */
      async finish(given) {
        const decision = await journey.approve(given);
        const { answer, url, page } = await journey.next(decision);
        expect(answer, `stopped at ${url} ${page?.text}`).to.be.an('object');
        expect(decision.approved, JSON.stringify(answer)).to.equal(!answer.error);
        return answer;
      },
    };
    return journey;
  }

  return Object.assign(bank, {
    consents,
    revoke: bank.dcr.consents.revoke,
    consent(app, fields) {
      const id = `aac-${randomUUID()}`;
      consents.set(id, { clientId: app.id, scope: 'accounts', longLived: true, ...fields });
      return id;
    },
    async visit(query, browser = newBrowser(), consentId, init) {
      const stop = await browser.follow(`${bank.issuer}/auth?${new URLSearchParams(query)}`, { init, stopsAt: atPage });
      return journeyOf(browser, stop, consentId);
    },
    async begin(app, consentId, claims, browser) {
      const request = await bank.requestObject(app, { claims: naming(consentId), ...claims });
      return bank.visit({ client_id: app.id, request }, browser, consentId);
    },
    /** The whole flow. `first` is the ID token that came with the code. */
    async tokens(app, consentId, { claims, approval, browser, params } = {}) {
      const answer = await (await bank.begin(app, consentId, claims, browser)).finish(approval);
      expect(answer, JSON.stringify(answer)).to.have.property('code');
      const grant = { grant_type: 'authorization_code', code: answer.code, redirect_uri: REDIRECT_URI, ...params };
      return { ...expectStatus(await app.takeToken(grant), 200), first: answer.id_token };
    },
    /** A signed backchannel request. */
    async backchannel(app, consentId, claims) {
      const iat = Math.floor(Date.now() / 1000);
      const times = { iat, nbf: iat, exp: iat + 300 };
      const asked = { scope: 'openid accounts', login_hint: 'customer', 'openbanking-intent-id': consentId, ...claims };
      const request = await app.tpp.sign({ iss: app.id, aud: bank.issuer, jti: randomUUID(), ...times, ...asked });
      return bank.form(app.tpp, app.client, '/backchannel', { request });
    },
    poll: (app, auth_req_id) => bank.token(app.tpp, app.client, { grant_type: CIBA, auth_req_id }),
    isActive: async (token, owner) => (await bank.introspect(token, owner)).active,
  });
}

/** Checks that each of these codes and tokens is refused, however it is used or looked up. */
export async function expectEnded(bank, app, all) {
  const use = (params) => bank.token(app.tpp, app.client, params);
  for (const { code, access_token, refresh_token } of all) {
    if (code)
      expectRefusal(
        await use({ grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }),
        400,
        'invalid_grant',
      );
    if (refresh_token) {
      expectRefusal(await use({ grant_type: 'refresh_token', refresh_token }), 400, 'invalid_grant');
      expect(await bank.provider.RefreshToken.find(refresh_token)).to.equal(undefined);
    }
    if (access_token) {
      expect(await bank.isActive(access_token)).to.equal(false);
      expect(await bank.provider.AccessToken.find(access_token)).to.equal(undefined);
    }
  }
}

/** As an adapter whose index of a grant's tokens has expired. */
export const forgetful = () =>
  class extends hostAdapter() {
    async revokeByGrantId() {}
  };

/** A host's adapter on which the call that `fails` names, such as 'Grant.upsert', throws `error` once and does nothing. */
export function flaky(error) {
  const Base = hostAdapter();
  class Flaky extends Base {
    constructor(model) {
      super(model);
      this.model = model;
    }
  }
  for (const call of ['find', 'upsert', 'consume', 'destroy'])
    Flaky.prototype[call] = async function (...args) {
      if (Flaky.fails !== `${this.model}.${call}`) return Base.prototype[call].apply(this, args);
      Flaky.fails = undefined;
      throw error;
    };
  return Flaky;
}

/** A step that waits for the test. `reached` settles when it is waiting. */
export function newHold() {
  const hold = {};
  hold.reached = new Promise((resolve) => {
    hold.arrive = resolve;
  });
  const released = new Promise((resolve) => {
    hold.release = resolve;
  });
  hold.wait = () => {
    hold.arrive(true);
    return released;
  };
  return hold;
}
