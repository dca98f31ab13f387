import { expect } from 'chai';
import { hostAdapter } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { travel } from '../support/clock.js';
import { expectError, naming, startConsentBank, WEB } from '../support/consents.js';
import { claimsOf } from '../support/world.js';

const OWN = { client_id: 'web', response_type: 'code', scope: 'openid' };

describe("a TPP's journey", () => {
  let adapter, bank, app, browser;
  before(async () => {
    adapter = hostAdapter();
    const cookies = { keys: ['throwaway'], long: { sameSite: 'none' } };
    bank = await startConsentBank({
      config: { adapter, cookies, enableHttpPostMethods: true, clients: [RESOURCE_SERVER, WEB] },
    });
    app = await bank.onboard();
  });
  beforeEach(() => {
    browser = newBrowser();
  });
  const ownApp = async (query) =>
    (await browser.follow(`${bank.issuer}/auth?${new URLSearchParams({ ...OWN, ...query })}`)).answer;
  const sessions = () => [new adapter('Session').all(), [...browser.jar].filter(([key]) => key.startsWith('_session'))];
  const detailsOf = (journey) => journey.onPage((req, res) => bank.provider.interactionDetails(req, res));

  const STARTS = {
    GET: (id, claims) => bank.begin(app, id, claims, browser),
    async POST(id, claims) {
      const request = await bank.requestObject(app, { claims: naming(id), ...claims });
      const init = { method: 'POST', body: new URLSearchParams({ client_id: app.id, request }) };
      return bank.visit({}, browser, id, init);
    },
  };
  for (const [method, begin] of Object.entries(STARTS)) {
    it(`signs nobody in to the bank's apps, and serves two customers in turn, by ${method}`, async () => {
      const before = sessions();
      const all = [];
      for (const accountId of ['first', 'second']) {
        const { code, id_token } = await (await begin(bank.consent(app))).finish({ accountId });
        expect(claimsOf(id_token).sub).to.equal(accountId);
        all.push(expectStatus(await bank.redeem(app, code), 200));
      }
      for (const { refresh_token } of all) expectStatus(await bank.refresh(app, refresh_token), 200);
      expect(sessions()).to.deep.equal(before);
      expect(await ownApp({ prompt: 'none' })).to.include({ error: 'login_required' });
    });

    it(`neither uses, renews nor ends the session of a customer who is signed in, by ${method}`, async () => {
      await ownApp();
      const before = sessions();
      travel(60);
      for (const accountId of ['customer', 'another']) {
        const journey = await begin(bank.consent(app));
        expect(await detailsOf(journey))
          .to.nested.include({ 'prompt.name': 'login' })
          .and.not.have.nested.property('session.accountId');
        expect(claimsOf((await journey.finish({ accountId })).id_token).sub).to.equal(accountId);
      }
      const denied = await begin(bank.consent(app));
      expectError((await denied.next(await denied.deny())).answer, 'access_denied');
      expectError((await begin(bank.consent(app), { prompt: 'none' })).answer, 'login_required');
      expectError((await begin('aac-unknown')).answer, 'invalid_request');
      expect(sessions()).to.deep.equal(before);
      expect(await ownApp({ prompt: 'none' })).to.have.property('code');
    });
  }

  it('keeps a sign-in from one page to the next, and from no other journey', async () => {
    const before = sessions();
    const first = await bank.begin(app, bank.consent(app), {}, browser);
    const next = await first.next(await first.result({ login: { accountId: 'customer' } }));
    expect(await detailsOf(next)).to.nested.include({ 'prompt.name': 'consent', 'session.accountId': 'customer' });
    expect(await detailsOf(await bank.begin(app, bank.consent(app), {}, browser))).to.nested.include({
      'prompt.name': 'login',
    });
    expect(await next.finish()).to.have.property('code');
    expect(sessions()).to.deep.equal(before);
  });

  it('signs nobody in when its client is deleted before the browser is back', async () => {
    const before = sessions();
    const client = await bank.onboard();
    const journey = await bank.begin(client, bank.consent(client), {}, browser);
    const decision = await journey.approve();
    await client.remove();
    expectStatus((await journey.next(decision)).page, 400);
    expect(sessions()).to.deep.equal(before);
  });

  it("leaves the session to a client of the host's that is in its adapter, or that only its Client.find serves", async () => {
    const { Client } = bank.provider;
    await Client.adapter.upsert('stored', { ...WEB, client_id: 'stored' });
    const { find } = Client;
    Client.find = (id) => find(id === 'alias' ? 'web' : id);
    for (const client_id of ['stored', 'alias']) {
      browser = newBrowser();
      await ownApp({ client_id });
      expect(await ownApp({ prompt: 'none' })).to.include({ error: 'consent_required' });
    }
    Client.find = find;
  });
});
