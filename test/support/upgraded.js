import { expect } from 'chai';
import { issue } from '../../src/testing/authority.ts';
import { keystoreEntry, sign, signerOf } from '../../src/testing/keys.ts';
import { expectRefusal, expectStatus } from './calls.js';
import { now, travel } from './clock.js';
import { startConsentBank } from './consents.js';
import { using } from './world.js';

const OPTIONS = { plainJson: true, authMethods: ['private_key_jwt', 'tls_client_auth', 'client_secret_post'] };

/**
 * A bank a minute after the fixture was saved. The TPPs' private keys were not saved, so each keystore also lists a new
 * certificate and key, which `caller` has.
 */
export async function startUpgraded({ savedAt, given }, adapter, store) {
  travel(savedAt + 60 - now());
  const ca = await issue({ subject: 'CN=New CA', kind: 'ca' });
  const [transport, seal] = await Promise.all(
    ['transport', 'signing'].map((kind) => issue({ subject: `CN=${kind}`, kind, issuer: ca })),
  );
  const added = [keystoreEntry(transport, 'tls'), keystoreEntry(seal, 'sig')];
  const fetch = async (url) => Response.json({ keys: [...given.keystores[url].keys, ...added] });
  const consents = new Map();
  const start = (trustAnchors) =>
    startConsentBank({ consents, options: { ...OPTIONS, store, trustAnchors }, config: { adapter, fetch } });
  const bank = await start([given.ca, ca.cert]);
  const caller = {
    ...using({}, transport),
    sign: (claims) => sign(signerOf(seal), { ...claims, aud: bank.issuer }),
    clientAssertion: (id) => caller.sign({ iss: id, sub: id, jti: crypto.randomUUID(), iat: now(), exp: now() + 60 }),
  };
  return { bank, caller, withoutOldCa: () => start([ca.cert]) };
}

/** Checks a client's secret, its registration and each of its tokens, and ends its consent. */
export async function expectWhole({ bank, caller }, app) {
  const { client, consentId, token, access, refresh, revokedAccess, revokedRefresh } = app;
  expect(await bank.introspect(access)).to.include({ active: true, openbanking_intent_id: consentId });
  expect([await bank.isActive(token), await bank.isActive(revokedAccess)]).to.deep.equal([true, false]);
  const { access_token } = expectStatus(await bank.token(caller, client), 200);
  expect(expectStatus(await bank.manage(caller, 'GET', client.client_id, access_token), 200)).to.deep.equal(client);

  bank.consents.set(consentId, { clientId: client.client_id, scope: 'accounts', longLived: true });
  const renew = (refresh_token) => bank.token(caller, client, { grant_type: 'refresh_token', refresh_token });
  expectStatus(await renew(refresh), 200);
  expectRefusal(await renew(revokedRefresh), 400, 'invalid_grant');
  expect(await bank.revoke(consentId)).to.equal(true);
  expectRefusal(await renew(refresh), 400, 'invalid_grant');
}
