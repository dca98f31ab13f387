import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, REDIRECT_URI } from '../support/calls.js';
import { naming, POLLING, startConsentBank, WEB } from '../support/consents.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { directory } from '../support/world.js';

const ASKED = 'openid accounts offline_access';
const GIVEN = 'openid accounts';

describe('offline_access, as general-purpose libraries add it', () => {
  let bank;
  before(async () => {
    bank = await startConsentBank({
      options: { version: '3.3' },
      config: { rotateRefreshToken: true, features: { ciba: CIBA_FEATURE } },
    });
  });

  for (const registered of ['accounts', 'accounts offline_access']) {
    it(`gets a refresh the token's scopes, for a client with '${registered}'`, async () => {
      const app = await bank.onboard({ scope: registered });
      let { refresh_token } = await bank.tokens(app, bank.consent(app));
      for (const [scope, given] of [
        [ASKED, GIVEN],
        ['offline_access accounts', 'accounts'],
        ['offline_access', GIVEN],
      ]) {
        const answer = expectStatus(await app.takeToken({ grant_type: 'refresh_token', refresh_token, scope }), 200);
        expect(answer.scope).to.equal(given);
        ({ refresh_token } = answer);
      }
    });
  }

  it('is dropped from every other request of a client that did not register it', async () => {
    const app = await bank.onboard(POLLING);
    expect(expectStatus(await app.takeToken({ scope: ASKED }), 200).scope).to.equal(GIVEN);

    const claims = { scope: ASKED, prompt: 'consent' };
    const tokens = await bank.tokens(app, bank.consent(app), { claims });
    expect(tokens).to.include({ scope: GIVEN }).and.have.property('refresh_token');

    const pkce = { code_challenge: 'c'.repeat(43), code_challenge_method: 'S256' };
    const request = await bank.requestObject(app, { ...claims, ...pkce, claims: naming(bank.consent(app)) });
    expectStatus(await bank.form(app.tpp, app.client, '/request', { request }), 201);

    const { auth_req_id } = expectStatus(await bank.backchannel(app, bank.consent(app), { scope: ASKED }), 200);
    const stored = await bank.provider.BackchannelAuthenticationRequest.find(auth_req_id);
    expect(stored.scope).to.equal(GIVEN);
  });

  it('lets no claims parameter into a backchannel request with it', async () => {
    const app = await bank.onboard(POLLING);
    const asked = { scope: ASKED, claims: { id_token: { email: null } } };
    const { auth_req_id } = expectStatus(await bank.backchannel(app, bank.consent(app), asked), 200);
    const stored = await bank.provider.BackchannelAuthenticationRequest.find(auth_req_id);
    expect(stored.params).to.not.have.property('claims');
  });

  it("stays in a token that has it, and is still refused to the host's own client", async () => {
    const own = await startBank({
      config: {
        clients: [{ ...WEB, grant_types: ['authorization_code', 'refresh_token'] }],
        issueRefreshToken: () => true,
      },
    });
    const app = await own.onboard({ scope: 'accounts offline_access' });
    const { refresh_token } = await own.userTokens(app, { scope: ASKED, prompt: 'consent' });
    const refresh = { grant_type: 'refresh_token', refresh_token, scope: ASKED };
    expect(expectStatus(await app.takeToken(refresh), 200).scope.split(' ')).to.have.members(ASKED.split(' '));

    const { code } = await own.browse({ client_id: 'web', response_type: 'code', scope: 'openid' });
    const grant = { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI };
    const hosts = expectStatus(await own.token(directory, WEB, grant), 200);
    const asked = { ...refresh, refresh_token: hosts.refresh_token, scope: 'openid offline_access' };
    expectRefusal(await own.token(directory, WEB, asked), 400, 'invalid_scope');
  });
});
