import { expect } from 'chai';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { AUDIENCE, claimsOf, enrol, using, withCertificate } from '../support/world.js';

for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
  describe(`the life of a client, with ${name}`, () => {
    let bank;
    let other;
    beforeEach(async () => {
      const settings = within(arrange(), { options: { maxClientsPerSoftware: 2 } });
      [bank, other] = [await startBank(settings), await startBank(settings)];
    });

    for (const [method, claims] of [
      ['private_key_jwt', () => ({})],
      ['tls_client_auth', byTls],
    ]) {
      it(`goes from registration to deletion with ${method}, across instances`, async () => {
        const app = await bank.onboard(claims);
        expect(expectStatus(await other.manage(app.tpp, 'GET', app.id, app.token), 200)).to.deep.equal(app.client);
        expectStatus(await other.token(using(app.tpp, {}), app.client), 401);
        const { access_token, refresh_token } = await bank.userTokens(app);
        const { code } = await bank.authorize(app);
        expectStatus(await other.userinfo(app.tpp, access_token), 200);

        const updated = expectStatus(await app.update({ ...claims(app.tpp), scope: 'accounts' }), 200);
        expect(updated).to.include({ client_id: app.id, scope: 'openid accounts' });
        expectRefusal(await other.token(app.tpp, app.client, { scope: 'payments' }), 400, 'invalid_scope');
        expectStatus(await bank.refresh(app, refresh_token), 200);
        expect(await other.applications.get(app.id)).to.deep.include({
          status: 'active',
          scopes: ['openid', 'accounts'],
        });

        const { grantId } = await bank.provider.RefreshToken.find(refresh_token);
        expectStatus(await app.remove(), 204);
        for (const token of [app.token, access_token])
          expect(await other.introspect(token)).to.deep.equal({ active: false });
        expect(await other.provider.RefreshToken.find(refresh_token)).to.equal(undefined);
        expect(await other.provider.AuthorizationCode.find(code)).to.equal(undefined);
        expect(await other.provider.Grant.find(grantId)).to.equal(undefined);
        expectStatus(await other.token(app.tpp, app.client), 401);
      });
    }

    it("revokes a token that is shown for another client's id", async () => {
      const [app, neighbour] = [await bank.onboard(), await bank.onboard()];
      expectStatus(await other.manage(app.tpp, 'DELETE', neighbour.id, app.token), 401);
      expectStatus(await app.read(), 401);
      expectStatus(await neighbour.read(), 200);
    });

    it('takes a request and an assertion once', async () => {
      const tpp = await enrol();
      const request = await tpp.registrationRequest(AUDIENCE);
      const client = expectStatus(await bank.post(tpp, request), 201);
      expectRefusal(await other.post(tpp, request), 400, 'invalid_client_metadata', 'jti');
      const client_assertion = await tpp.sign({
        ...(await assertionClaims(tpp, client)),
        aud: [bank.issuer, other.issuer],
      });
      expectStatus(await bank.token(tpp, client, { client_assertion }), 200);
      expectRefusal(await other.token(tpp, client, { client_assertion }), 401, 'invalid_client', 'jti was used');
    });

    it('is listed, limited, suspended and resumed', async () => {
      const app = await bank.onboard();
      const { refresh_token } = await bank.userTokens(app);
      expectStatus(await other.register(app.tpp), 201);
      expectRefusal(await bank.register(app.tpp), 400, 'invalid_client_metadata', 'limit of 2');
      expect((await other.applications.list()).items).to.have.length(2);

      await other.applications.suspend(app.id);
      expectRefusal(await app.takeToken(), 401, 'invalid_client', 'suspended');
      expect(await bank.introspect(app.token)).to.deep.equal({ active: false });
      await other.applications.resume(app.id);
      expectStatus(await bank.refresh(app, refresh_token), 200);
    });

    it('shows the certificate that it last used', async () => {
      const shown = async (id) => (await other.applications.get(id)).certificate?.subject;
      const tpp = await enrol();
      const client = expectStatus(await bank.register(tpp), 201);
      await eventually(async () => expect(await shown(client.client_id)).to.equal(tpp.transport.subject));
      const renewed = await withCertificate(tpp, { subject: 'CN=renewed' });
      const { access_token } = expectStatus(await bank.token(tpp, client), 200);
      expectStatus(await bank.token(renewed, client), 200);
      await eventually(async () => expect(await shown(client.client_id)).to.equal('CN=renewed'));
      expectStatus(await bank.manage(tpp, 'GET', client.client_id, access_token), 200);
      await eventually(async () => expect(await shown(client.client_id)).to.equal(tpp.transport.subject));
    });

    it('has one winner among racing copies of an assertion', async () => {
      const { tpp, client } = await bank.onboard();
      const client_assertion = await tpp.sign({
        ...(await assertionClaims(tpp, client)),
        aud: [bank.issuer, other.issuer],
      });
      const twenty = (params) =>
        Promise.all(Array.from({ length: 20 }, (_, index) => [bank, other][index % 2].token(tpp, client, params)));
      await twenty();
      expect((await twenty({ client_assertion })).filter(({ status }) => status === 200)).to.have.length(1);
    });
  });
}

async function assertionClaims(tpp, { client_id }) {
  return claimsOf(await tpp.clientAssertion(client_id, ''));
}
