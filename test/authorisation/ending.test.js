import { hash } from 'node:crypto';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { travel } from '../support/clock.js';
import {
  expectEnded,
  expectError,
  flaky,
  forgetful,
  naming,
  never,
  PAYMENT,
  startConsentBank,
  WEB,
} from '../support/consents.js';
import { FAULT } from '../support/steps.js';
import { directory } from '../support/world.js';

const revokeAt = (bank, { tpp, client }, token) => bank.form(tpp, client, '/token/revocation', { token });

for (const [name, config] of Object.entries({
  'our adapter': () => ({ adapter: memoryAdapter() }),
  "a host's adapter": () => ({ adapter: hostAdapter() }),
  'a host that keeps grants and misses tokens': () => ({ adapter: forgetful(), revokeGrantPolicy: () => false }),
  'a host that ends every grant': () => ({ revokeGrantPolicy: () => true }),
})) {
  describe(`one of a consent's two authorisations, with ${name},`, () => {
    let bank, app, id, kept;
    before(async () => {
      bank = await startConsentBank({ config: config() });
      app = await bank.onboard();
    });
    beforeEach(async () => {
      id = bank.consent(app);
      kept = await bank.tokens(app, id);
    });
    async function expectKept() {
      expect(await bank.isActive(kept.access_token)).to.equal(true);
      expectStatus(await bank.refresh(app, kept.refresh_token), 200);
    }

    it('loses only the access token that the TPP revokes', async () => {
      const { access_token } = expectStatus(await bank.refresh(app, kept.refresh_token), 200);
      expectStatus(await revokeAt(bank, app, access_token), 200);
      await expectEnded(bank, app, [{ access_token }]);
      await expectKept();
    });

    it('ends alone when the TPP revokes its refresh token', async () => {
      const tokens = await bank.tokens(app, id);
      expectStatus(await revokeAt(bank, app, tokens.refresh_token), 200);
      await expectEnded(bank, app, [tokens]);
      await expectKept();
    });

    for (const seconds of [30, 120]) {
      it(`ends alone when its code is used again after ${seconds} seconds`, async () => {
        const { code } = await (await bank.begin(app, id)).finish();
        const tokens = expectStatus(await bank.redeem(app, code), 200);
        travel(seconds);
        expectRefusal(await bank.redeem(app, code), 400, 'invalid_grant', 'already used');
        expectStatus(await bank.userinfo(app.tpp, tokens.access_token), 401);
        await expectEnded(bank, app, [tokens]);
        await expectKept();
      });
    }

    it('ends alone when its code is sent five times at once', async () => {
      const { code } = await (await bank.begin(app, id)).finish();
      const answers = await Promise.all([1, 2, 3, 4, 5].map(() => bank.redeem(app, code)));
      expect(answers.map(({ status }) => status).sort()).to.deep.equal([200, 400, 400, 400, 400]);
      await expectEnded(
        bank,
        app,
        answers.map(({ body }) => body),
      );
      await expectKept();
    });
  });
}

describe('on an adapter that forgets what was used,', () => {
  const adapter = () =>
    class extends hostAdapter() {
      async consume() {}
    };

  it("a TPP's code works once with no findConsent too, and the host's listeners hear that its grant ended", async () => {
    const bank = await startBank({ config: { adapter: adapter() } });
    const app = await bank.onboard();
    const revoked = [];
    bank.provider.on('grant.revoked', (_ctx, grantId) => revoked.push(grantId));
    const { code } = await bank.authorize(app);
    const { access_token, refresh_token } = expectStatus(await bank.redeem(app, code), 200);
    const { grantId } = await bank.provider.AccessToken.find(access_token);
    expectRefusal(await bank.redeem(app, code), 400, 'invalid_grant', 'already used');
    expect([revoked, await bank.provider.AccessToken.find(access_token)]).to.deep.equal([[grantId], undefined]);
    expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant');
  });

  it('a pushed request belongs to the first tab that approves it', async () => {
    const bank = await startConsentBank({ config: { adapter: adapter() } });
    const app = await bank.onboard();
    const id = bank.consent(app);
    const pkce = { code_challenge: hash('sha256', 'v'.repeat(43), 'base64url'), code_challenge_method: 'S256' };
    const request = await bank.requestObject(app, { claims: naming(id), ...pkce });
    const { request_uri } = expectStatus(await bank.form(app.tpp, app.client, '/request', { request }), 201);
    const open = () => bank.visit({ client_id: app.id, request_uri }, newBrowser(), id);
    const [first, second] = [await open(), await open()];
    const decision = await first.approve();
    expectError(await second.finish(never), 'invalid_request_uri');
    expect((await first.next(decision)).answer).to.have.property('code');
  });

  it("the host's own client keeps the provider's and the host's rules", async () => {
    const asked = [];
    const revokeGrantPolicy = ({ oidc }) => asked.push(oidc.route) > 0;
    const config = { adapter: adapter(), clients: [RESOURCE_SERVER, WEB], revokeGrantPolicy };
    const bank = await startBank({ config });
    const { code } = await bank.browse({ client_id: 'web', response_type: 'code', scope: 'openid' });
    const redeem = async () =>
      expectStatus(await bank.token(directory, WEB, { grant_type: 'authorization_code', code }), 200).access_token;
    const [first, second] = [await redeem(), await redeem()];
    expectStatus(await revokeAt(bank, { tpp: directory, client: WEB }, first), 200);
    expect([asked, await bank.provider.AccessToken.find(second)]).to.deep.equal([['revocation'], undefined]);
  });
});

describe('a request that fails before anything is marked as used can be sent again:', () => {
  let adapter, bank, app;
  before(async () => {
    adapter = flaky(FAULT);
    bank = await startConsentBank({ config: { adapter, rotateRefreshToken: true } });
    app = await bank.onboard();
  });

  it("a payment's returnTo, and then its code", async () => {
    const journey = await bank.begin(app, bank.consent(app, PAYMENT));
    const decision = await journey.approve();
    adapter.fails = 'Interaction.destroy';
    expect((await journey.next(decision)).page.status).to.equal(503);
    const { code } = (await journey.next(decision)).answer;
    adapter.fails = 'AuthorizationCode.consume';
    expectStatus(await bank.redeem(app, code), 503);
    expectStatus(await bank.redeem(app, code), 200);
  });

  it('a refresh with rotation', async () => {
    const { refresh_token, access_token } = await bank.tokens(app, bank.consent(app));
    adapter.fails = 'RefreshToken.consume';
    expectStatus(await bank.refresh(app, refresh_token), 503);
    expectStatus(await bank.refresh(app, refresh_token), 200);
    expect(await bank.isActive(access_token)).to.equal(true);
  });
});
