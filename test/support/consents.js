import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { startBank } from './bank.js';
import { newBrowser } from './browser.js';
import { expectStatus, REDIRECT_URI } from './calls.js';

export const SCA = 'urn:openbanking:psd2:sca';
export const CA = 'urn:openbanking:psd2:ca';
export const EXPIRY = 'http://openbanking.org.uk/refresh_token_expires_at';
export const WEB = { client_id: 'web', client_secret: 'throwaway', redirect_uris: [REDIRECT_URI] };

const atPage = ({ pathname }) => pathname.startsWith('/interaction/');
const actions = new Map();

/** The `claims` of a request object that names a consent. */
export const naming = (value, more) => ({ id_token: { openbanking_intent_id: { value, essential: true }, ...more } });

export function expectError(answer, error, says) {
  expect(answer, JSON.stringify(answer)).to.include({ error, state: 's-0' }).and.not.have.property('code');
  if (says) expect(answer.error_description).to[says instanceof RegExp ? 'match' : 'include'](says);
}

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
    options: { findConsent: async (id) => consents.get(id), allowTokensWithoutConsent: undefined, ...options },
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
        journey.onPage(
          (req, res) =>
            instance.dcr.consents.approve(req, res, { consentId, accountId: 'customer', acr: SCA, ...given }),
          instance,
        ),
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
    async visit(query, browser = newBrowser(), consentId) {
      const stop = await browser.follow(`${bank.issuer}/auth?${new URLSearchParams(query)}`, { stopsAt: atPage });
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
    isActive: async (token, owner) => (await bank.introspect(token, owner)).active,
  });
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
