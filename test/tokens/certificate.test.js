import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { ownStore } from '../../src/storage/adapter.ts';
import { keystoreEntry } from '../../src/testing/keys.ts';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { eventually, listen } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { opensslCa } from '../support/openssl.js';
import { needs } from '../support/programs.js';
import { directory, enrolWithKeystore, using, withCertificate } from '../support/world.js';

const TTL = 300;
const config = { ttl: { ClientCredentials: 86_400, AccessToken: 86_400 } };
const down = (_request, response) => response.writeHead(500).end();
const isActive = async (bank, token) => (await bank.introspect(token)).active;

describe('an access token and its certificate', () => {
  for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
    it(`ends with a revocation, on an instance that never saw the certificate, with ${name}`, async function () {
      needs(this, 'openssl');
      const ca = opensslCa();
      let isUp = true;
      const responder = createServer(async (request, response) =>
        isUp
          ? response.end(ca.ocsp(Buffer.concat(await request.toArray()), { args: ['-ndays', '3'] }))
          : down(request, response),
      );
      const issued = ca.issue([
        'extendedKeyUsage=clientAuth',
        `authorityInfoAccess=OCSP;URI:http://127.0.0.1:${await listen(responder)}`,
      ]);
      const { tpp } = await enrolWithKeystore();
      tpp.keystore.keys.push(keystoreEntry(issued, 'tls'));
      const settings = within(arrange(), { options: { trustAnchors: [ca.cert], revocationTtl: 60 }, config });
      const [first, second] = [await startBank(settings), await startBank(settings)];
      const app = await first.onboard({}, using(tpp, issued));
      const { access_token, refresh_token } = await first.userTokens(app);
      expect(await isActive(second, app.token)).to.equal(true);

      ca.revoke(issued);
      travel(60);
      for (const token of [app.token, access_token]) expect(await isActive(second, token)).to.equal(false);
      expect(await second.provider.AccessToken.find(access_token)).to.equal(undefined);
      expectStatus(await second.userinfo(app.tpp, access_token), 401);
      expect((await second.provider.RefreshToken.find(refresh_token)).isValid).to.equal(true);

      isUp = false;
      travel(4 * 3600);
      expect(await isActive(second, app.token), 'in an outage').to.equal(false);
    });
  }

  describe('in the keystore', () => {
    let bank;
    let app;
    let keystore;
    let settings;
    const unlist = () => app.tpp.keystore.keys.splice(1, 1)[0];
    beforeEach(async () => {
      const enrolled = await enrolWithKeystore();
      const revocation = { enabled: true, allowedPolicy: () => true };
      settings = within(ARRANGEMENTS["a host's adapter with a store"](), {
        config: { ...config, features: { revocation } },
      });
      bank = await startBank(settings);
      app = await bank.onboard({}, enrolled.tpp);
      keystore = enrolled.keystore;
    });

    it('stops while it is unlisted, counts again if that was a mistake, and spares a refresh token', async () => {
      const { access_token, refresh_token } = await bank.userTokens(app);
      const renewed = { ...app, tpp: await withCertificate(app.tpp) };
      const listing = unlist();
      travel(TTL);
      for (const token of [app.token, access_token])
        expect(await bank.introspect(token)).to.deep.equal({ active: false });
      const refreshed = await bank.token(renewed.tpp, app.client, { grant_type: 'refresh_token', refresh_token });
      expect(await isActive(bank, expectStatus(refreshed, 200).access_token)).to.equal(true);

      app.tpp.keystore.keys.push(listing);
      travel(TTL);
      expect(await isActive(bank, app.token)).to.equal(true);
    });

    it('can be revoked while it does not count', async () => {
      const listing = unlist();
      travel(TTL);
      expectStatus(await bank.form(directory, RESOURCE_SERVER, '/token/revocation', { token: app.token }), 200);
      app.tpp.keystore.keys.push(listing);
      travel(TTL);
      expect(await isActive(bank, app.token)).to.equal(false);
    });

    it('stops when the keystore is gone', async () => {
      keystore.answer = (_request, response) => response.writeHead(404).end();
      travel(TTL);
      expect(await isActive(bank, app.token)).to.equal(false);
    });

    it('outlasts an outage, also where no copy is left', async () => {
      keystore.answer = down;
      travel(2 * 3600);
      expectStatus(await app.takeToken(), 503);
      expect(await isActive(bank, app.token)).to.equal(true);
    });

    it('is not judged by a copy that is older than the token', async () => {
      const other = await startBank(settings);
      travel(2);
      const { access_token } = expectStatus(await other.token(await withCertificate(app.tpp), app.client), 200);
      keystore.answer = down;
      expect(await isActive(bank, access_token)).to.equal(true);
    });

    it("does not use up a caller's turn to fetch", async () => {
      const other = await startBank(settings);
      travel(2);
      const { access_token } = expectStatus(await other.token(await withCertificate(app.tpp), app.client), 200);
      expect(await isActive(bank, access_token)).to.equal(true);
      expectStatus(await bank.token(await withCertificate(app.tpp), app.client), 200);
    });

    it('is judged by its thumbprint where the store has no certificate', async () => {
      const { values } = ownStore(settings.options.store);
      const key = `certificate:${(await bank.introspect(app.token)).cnf['x5t#S256']}`;
      expect(await values.get(key)).to.be.a('string');
      await values.delete(key);
      const other = await startBank(settings);
      expect(await isActive(other, app.token)).to.equal(true);

      const { x5c } = unlist();
      app.tpp.keystore.keys.push({ use: 'tls', x5t: createHash('sha1').update(x5c[0], 'base64').digest('base64url') });
      travel(TTL);
      expect(await isActive(other, app.token), 'listed by SHA-1 alone').to.equal(true);
      unlist();
      travel(TTL);
      expect(await isActive(other, app.token)).to.equal(false);
    });

    it('counts on an instance whose first fetch of the keystore hangs', async () => {
      const other = await startBank(settings);
      keystore.answer = () => {};
      // By then the copy in the store is too old to use.
      travel(2 * 3600);
      expect(await isActive(other, app.token)).to.equal(true);
      await eventually(() => expect(keystore.fetches).to.equal(2));
      expect(other.errors).to.deep.equal([]);
    });

    it('gives 503, and not 401, for an unknown signing key during an outage', async () => {
      keystore.answer = down;
      const client_assertion = await app.tpp.sign({ iss: app.id, sub: app.id }, { kid: 'added-since' });
      expectRefusal(await app.takeToken({ client_assertion }), 503, 'temporarily_unavailable', 'answered 500');
      expectStatus(await app.takeToken(), 200);
    });

    it('names the software and the organisation, for every kind of token', async () => {
      const { access_token, refresh_token } = await bank.userTokens(app);
      const claims = { software_environment: 'sandbox', software_id: app.tpp.softwareId, org_id: app.tpp.orgId };
      for (const token of [app.token, access_token]) expect(await bank.introspect(token)).to.include(claims);
      expect(await bank.introspect(refresh_token, app)).to.include(claims);
      expect((await bank.provider.AccessToken.find(access_token)).extra).to.deep.equal(claims);
    });
  });
});
