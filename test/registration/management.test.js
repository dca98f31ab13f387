import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, RESOURCE_SERVER, send } from '../support/calls.js';
import { now, travel } from '../support/clock.js';
import { AUDIENCE, claimsOf, directory, enrol, using, withCertificate } from '../support/world.js';
import { REFUSALS } from './refusals.js';

describe('management', () => {
  let bank;
  let app;
  let cleanUp;
  before(async () => {
    const authMethods = ['private_key_jwt', 'tls_client_auth', 'client_secret_post'];
    bank = await startBank({ options: { authMethods, beforeDelete: (application) => cleanUp(application) } });
  });
  beforeEach(async () => {
    cleanUp = () => {};
    app = await bank.onboard();
  });

  function expectChallenge(response, says) {
    expectRefusal(response, 401, 'invalid_token', says);
    expect(response.headers.get('www-authenticate')).to.match(/^Bearer realm=/);
  }

  describe('GET', () => {
    it('gives the body that POST gave, and never the token', async () => {
      const response = await app.read();
      expect(expectStatus(response, 200)).to.deep.equal(app.client);
      expect(response.headers.get('cache-control')).to.equal('no-store');
    });

    it('takes a token of any scope, bearer in lower case, any content type and any spelling of the path', async () => {
      const token = (await app.takeToken({ scope: 'accounts' })).body.access_token;
      const headers = { authorization: `bearer ${token}`, 'content-type': 'application/jwt', accept: 'text/html' };
      expect(expectStatus(await send(app.tpp, `${bank.url.toUpperCase()}/${app.id}/`, { headers }), 200)).to.deep.equal(
        app.client,
      );
      expectStatus(await send(app.tpp, `${bank.url}/${app.id}`, { method: 'HEAD', headers }), 200);
      expectStatus(await send(app.tpp, `${bank.url}/${app.id}`, { method: 'DELETE', headers }), 204);
    });
  });

  for (const method of ['GET', 'PUT', 'DELETE']) {
    describe(`${method} refuses`, () => {
      const call = async (tpp, id, token) =>
        bank.manage(tpp, method, id, token, method === 'PUT' ? await app.tpp.registrationRequest(AUDIENCE) : undefined);
      afterEach(async () => {
        expect(await bank.applications.get(app.id)).to.include({ status: 'active' });
      });

      it('a missing, empty or unknown token', async () => {
        expectChallenge(await send(app.tpp, `${bank.url}/${app.id}`, { method }), 'no bearer token');
        expectChallenge(await call(app.tpp, app.id, ''), 'no bearer token');
        expectChallenge(await call(app.tpp, app.id, 'unknown'), 'unknown');
        expectChallenge(await call(app.tpp, app.id, `${app.id}.${'a'.repeat(43)}`), 'unknown');
      });

      it("an end user's token, and a host client's", async () => {
        expectChallenge(await call(app.tpp, app.id, (await bank.userTokens(app)).access_token));
        const hosts = (await bank.token(directory, RESOURCE_SERVER)).body.access_token;
        expectChallenge(await call(app.tpp, RESOURCE_SERVER.client_id, hosts));
        expect((await bank.introspect(hosts)).active).to.equal(true);
      });

      it('a token over another certificate, or none, and leaves it alive', async () => {
        expectChallenge(await call(await withCertificate(app.tpp), app.id, app.token), 'another certificate');
        expectRefusal(await call(using(app.tpp, {}), app.id, app.token), 401, 'invalid_client');
        expectStatus(await app.read(), 200);
      });

      it("an unknown id or another client's, and revokes the token", async () => {
        const sibling = await bank.onboard({}, app.tpp);
        for (const id of ['unknown', '%E0%A4%A', sibling.id, RESOURCE_SERVER.client_id]) {
          const token = (await app.takeToken()).body.access_token;
          expectChallenge(await call(app.tpp, id, token), 'now revoked');
          expectChallenge(await call(app.tpp, app.id, token), 'revoked');
        }
        expectStatus(await sibling.read(), 200);
      });

      it('a registration access token that the host minted for a TPP', async () => {
        expectChallenge(
          await call(app.tpp, app.id, await new bank.provider.RegistrationAccessToken({ clientId: app.id }).save()),
        );
      });
    });
  }

  it('refuses an expired token that the store still holds', async () => {
    const tokens = bank.provider.ClientCredentials.adapter;
    await tokens.upsert(app.token, { ...(await tokens.find(app.token)), exp: now() - 1 }, 600);
    expectChallenge(await app.read(), 'expired');
  });

  describe('PUT', () => {
    it('replaces the metadata, and keeps the id, the issue time and issued tokens', async () => {
      const own = await (await startBank()).onboard();
      travel(20);
      const updated = expectStatus(
        await own.update({ ...byTls(own.tpp), scope: 'payments', grant_types: ['client_credentials'] }),
        200,
      );
      expect(updated).to.deep.include({
        client_id: own.id,
        client_id_issued_at: own.client.client_id_issued_at,
        scope: 'openid payments',
        response_types: [],
      });
      expect(updated).to.not.have.property('token_endpoint_auth_signing_alg');
      expect(expectStatus(await own.read(), 200)).to.deep.equal(updated);
    });

    it('takes the whole response echoed back', async () => {
      expect(expectStatus(await app.update(app.client), 200)).to.deep.equal(app.client);
    });

    it('keeps a secret, and shows it only for a secret method', async () => {
      const method = { token_endpoint_auth_method: 'client_secret_post' };
      const { client_secret: secret } = expectStatus(await app.update(method), 200);
      expect(secret).to.have.length(36);
      expect(expectStatus(await app.update(), 200)).to.not.have.any.keys('client_secret', 'client_secret_expires_at');
      expect(expectStatus(await app.update({ ...method, client_secret: 'mine' }), 200).client_secret).to.equal(secret);
    });

    it('moves tls_client_auth to the subject of any listed certificate', async () => {
      const fresh = await enrol();
      const renewed = await withCertificate(fresh);
      const own = await bank.onboard(byTls, fresh);
      expectRefusal(await bank.token(renewed, own.client), 401, 'invalid_client', /CN=0015.*does not match.*CN=other/);
      expectStatus(await own.update({ ...byTls(fresh), tls_client_auth_subject_dn: 'CN=other,C=GB' }), 200);
      expectStatus(await bank.token(renewed, own.client), 200);
      expectStatus(await own.takeToken(), 401);
    });

    for (const [name, error, says, make] of [
      [
        'another software',
        'invalid_client_metadata',
        'software_id',
        async ({ statement }) => ({ iss: 'other', software_statement: await statement({ software_id: 'other' }) }),
      ],
      [
        'another organisation',
        'invalid_client_metadata',
        'org_id',
        async ({ statement }) => ({ software_statement: await statement({ org_id: 'other' }) }),
      ],
      [
        'an older statement',
        'invalid_software_statement',
        'before that of',
        async ({ statement }) => ({ software_statement: await statement({ iat: now() - 60 }) }),
      ],
      ['another client id', 'invalid_client_metadata', 'client_id', () => ({ client_id: 'other' })],
    ]) {
      it(`refuses ${name}, and changes nothing`, async () => {
        expectRefusal(await app.update(await make(app.tpp)), 400, error, says);
        expect((await app.read()).body).to.deep.equal(app.client);
      });
    }

    it('refuses a replayed request', async () => {
      expectStatus(await app.update({ jti: 'once' }), 200);
      expectRefusal(await app.update({ jti: 'once', scope: 'accounts' }), 400, 'invalid_client_metadata', 'jti');
      expect((await app.read()).body.scope).to.equal(app.client.scope);
    });

    for (const check of ['body', 'issuer', 'statement', 'approval', 'signature', 'claims', 'metadata']) {
      it(`runs the ${check} check`, async () => {
        const { make, status, error, says } = REFUSALS.find((row) => row.check === check);
        const { body } = await make(app.tpp);
        expectRefusal(await bank.manage(app.tpp, 'PUT', app.id, app.token, body), status, error, says);
        expect((await app.read()).body).to.deep.equal(app.client);
      });
    }

    it("checks the certificate against the new statement's keystore", async () => {
      const software_statement = await app.tpp.statement({ software_jwks_endpoint: (await enrol()).keystoreUrl });
      expectRefusal(await app.update({ software_statement }), 401, 'invalid_client', 'not listed');
      expect(claimsOf((await app.read()).body.software_statement).software_jwks_endpoint).to.equal(app.tpp.keystoreUrl);
    });
  });

  describe('deletion', () => {
    const ways = {
      'the TPP': async () => expectStatus(await app.remove(), 204),
      'the bank': () => bank.applications.delete(app.id),
      "the host's code": () => bank.provider.Client.adapter.destroy(app.id),
    };

    for (const [who, remove] of Object.entries(ways)) {
      it(`by ${who} runs the hook, and ends every token, code and grant`, async () => {
        const { provider } = bank;
        const tokens = await bank.userTokens(app);
        const { code } = await bank.authorize(app);
        const { grantId } = await provider.AccessToken.find(tokens.access_token);
        const found = async () =>
          (
            await Promise.all([
              provider.Client.find(app.id),
              provider.AccessToken.find(tokens.access_token),
              provider.RefreshToken.find(tokens.refresh_token),
              provider.ClientCredentials.find(app.token),
              provider.AuthorizationCode.find(code),
              provider.Grant.find(grantId),
            ])
          ).filter(Boolean);
        const seen = [];
        cleanUp = async ({ clientId }) => seen.push([clientId, (await found()).length]);

        await remove();
        expect(seen).to.deep.equal([[app.id, 6]]);
        expect(await found()).to.deep.equal([]);
        expect(await bank.introspect(tokens.access_token)).to.deep.equal({ active: false });
        expectStatus(await bank.userinfo(app.tpp, tokens.access_token), 401);
        expectStatus(await bank.refresh(app, tokens.refresh_token), 401);
      });
    }

    it('keeps the client when the hook fails, and can be tried again', async () => {
      cleanUp = () => Promise.reject(new Error('consents.internal is down'));
      const response = await app.remove();
      expectRefusal(response, 503, 'temporarily_unavailable', 'not deleted');
      expect(response.headers.get('retry-after')).to.match(/^\d+$/);
      expect(response.text).to.not.include('consents.internal');
      expect(bank.errors.at(-1).message).to.include('consents.internal');
      expectStatus(await app.read(), 200);

      cleanUp = () => {};
      expectStatus(await app.remove(), 204);
    });
  });
});
