import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, send } from '../support/calls.js';
import { now } from '../support/clock.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { AUDIENCE, enrol, withCertificate } from '../support/world.js';

const CIBA = 'urn:openid:params:grant-type:ciba';
const POLL = {
  grant_types: [CIBA],
  backchannel_token_delivery_mode: 'poll',
  backchannel_authentication_request_signing_alg: 'PS256',
};
const PING = {
  ...POLL,
  backchannel_token_delivery_mode: 'ping',
  backchannel_client_notification_endpoint: 'https://tpp.example/ping',
};

describe('versions', () => {
  const bankAt = (version, config) =>
    startBank({ options: { version, allowMobileApps: true }, config: { features: { ciba: CIBA_FEATURE }, ...config } });
  let bank;
  let tpp;
  before(async () => {
    [bank, tpp] = await Promise.all([bankAt('3.3'), enrol()]);
  });

  it('has its own path', async () => {
    expect((await bank.discovery()).registration_endpoint).to.equal(`${bank.issuer}/open-banking/v3.3/register`);
  });

  it('registers a CIBA client from v3.3, which can then finish the flow', async () => {
    expect((await bank.onboard(PING, tpp)).client).to.deep.include({
      ...PING,
      grant_types: [CIBA, 'client_credentials'],
    });
    const app = await bank.onboard(POLL, tpp);
    expect(app.client).to.include({ backchannel_user_code_parameter_supported: false });

    const times = { iat: now(), nbf: now(), exp: now() + 60 };
    const request = await tpp.sign({
      iss: app.id,
      aud: bank.issuer,
      jti: 'a',
      ...times,
      scope: 'openid accounts',
      login_hint: 'customer',
    });
    const { auth_req_id } = expectStatus(await bank.form(tpp, app.client, '/backchannel', { request }), 200);
    const grant = new bank.provider.Grant({ accountId: 'customer', clientId: app.id });
    grant.addOIDCScope('openid accounts');
    await bank.provider.backchannelResult(auth_req_id, await grant.save());
    expect(expectStatus(await app.takeToken({ grant_type: CIBA, auth_req_id }), 200).scope).to.equal('openid accounts');
  });

  for (const [name, claims, says] of [
    [
      'no delivery mode',
      { ...POLL, backchannel_token_delivery_mode: undefined },
      'backchannel_token_delivery_mode is missing',
    ],
    ['push', { ...PING, backchannel_token_delivery_mode: 'push' }, "'poll' or 'ping'"],
    ['no algorithm', { ...POLL, backchannel_authentication_request_signing_alg: undefined }, 'signing_alg is missing'],
    ['RS256', { ...POLL, backchannel_authentication_request_signing_alg: 'RS256' }, "signing_alg is 'RS256'"],
    ['ping with no endpoint', { ...PING, backchannel_client_notification_endpoint: undefined }, 'needs one'],
    ['ping to localhost', { ...PING, backchannel_client_notification_endpoint: 'https://localhost/' }, 'loopback'],
    ['poll with an endpoint', { ...PING, backchannel_token_delivery_mode: 'poll' }, 'must be left out'],
    ['user codes', { ...POLL, backchannel_user_code_parameter_supported: true }, 'must be false'],
  ]) {
    it(`refuses CIBA with ${name}`, async () =>
      expectRefusal(await bank.register(tpp, claims), 400, 'invalid_client_metadata', says));
  }

  it('refuses CIBA where the host has it off', async () => {
    const plain = await startBank({ options: { version: '3.3' } });
    expectRefusal(await plain.register(tpp, POLL), 400, 'invalid_client_metadata', 'grant_types has');
  });

  it('writes a subject name in the form that v3.4 demands', async () => {
    const caller = await withCertificate(tpp, { subject: [{ C: ['GB'] }, { O: ['Example, Inc'] }, { CN: ['x'] }] });
    const claims = { ...byTls(tpp), tls_client_auth_subject_dn: 'C=GB, O="Example, Inc", CN=x' };
    const app = await (await bankAt('3.4')).onboard(claims, caller);
    expect(app.client.tls_client_auth_subject_dn).to.equal('CN=x,C=GB,O=Example\\2C Inc');
    expectStatus(await app.update(app.client), 200);
  });

  it('goes on serving a client after the bank moves, at the old path too', async () => {
    const adapter = memoryAdapter();
    const app = await (await bankAt('3.2', { adapter })).onboard({ application_type: 'mobile' }, tpp);
    const moved = await bankAt('3.4', { adapter });
    expectStatus(await moved.token(tpp, app.client), 200);
    expect(expectStatus(await moved.manage(tpp, 'GET', app.id, app.token), 200).application_type).to.equal('native');

    const body = await tpp.registrationRequest(AUDIENCE, { application_type: 'mobile' });
    const oldUrl = `${moved.issuer}/open-banking/v3.2/register/${app.id}`;
    expectStatus(
      await send(tpp, oldUrl, { method: 'PUT', body, headers: { authorization: `Bearer ${app.token}` } }),
      200,
    );
  });
});
