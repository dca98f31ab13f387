import { expect } from 'chai';
import * as openid from 'openid-client';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, send } from '../support/calls.js';
import { enrol, using, withCertificate } from '../support/world.js';

describe('plain JSON', () => {
  let bank;
  let tpp;
  let policy;
  before(async () => {
    bank = await startBank({ options: { plainJson: true, policy: () => policy() } });
  });
  beforeEach(async () => {
    policy = () => {};
    tpp = await enrol();
  });
  const metadata = async (claims) => ({
    software_statement: await tpp.statement(),
    token_endpoint_auth_method: 'private_key_jwt',
    ...claims,
  });
  const register = async (claims, caller = tpp) =>
    bank.post(caller, JSON.stringify(await metadata(claims)), { 'content-type': 'application/json' });
  const manage = (client, method, body, caller = tpp) =>
    send(caller, client.registration_client_uri, {
      method,
      body: body && JSON.stringify(body),
      headers: { authorization: `Bearer ${client.registration_access_token}`, 'content-type': 'application/json' },
    });

  it('serves unmodified openid-client, and then RFC 7592', async () => {
    const der = tpp.signing.key.export({ type: 'pkcs8', format: 'der' });
    const key = await crypto.subtle.importKey('pkcs8', der, { name: 'RSA-PSS', hash: 'SHA-256' }, false, ['sign']);
    const config = await openid.dynamicClientRegistration(
      new URL(bank.issuer),
      await metadata(),
      openid.PrivateKeyJwt({ key, kid: tpp.signing.kid }),
      {
        [openid.customFetch]: tpp.fetch,
      },
    );
    expect((await openid.clientCredentialsGrant(config, { scope: 'accounts' })).scope).to.equal('accounts');

    const client = config.clientMetadata();
    expect(client).to.deep.include({
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
      id_token_signed_response_alg: 'PS256',
      request_object_signing_alg: 'PS256',
      registration_client_uri: `${bank.url}/${client.client_id}`,
    });
    const read = expectStatus(await manage(client, 'GET'), 200);
    expect(client).to.deep.include(read);
    const updated = expectStatus(await manage(client, 'PUT', { ...read, scope: 'payments' }), 200);
    expect(updated).to.deep.equal({ ...read, scope: 'openid payments' });
    expectStatus(await manage(updated, 'DELETE'), 204);
    expectStatus(await manage(updated, 'GET'), 401);
  });

  it('runs the other checks', async () => {
    expectRefusal(await register({ software_statement: undefined }), 400, 'invalid_software_statement');
    expectRefusal(await register({}, await enrol()), 401, 'invalid_client', 'not listed');
    expectRefusal(await register({ token_endpoint_auth_method: undefined }), 400, 'invalid_client_metadata');
  });

  it('checks the certificate on management', async () => {
    const client = expectStatus(await register(), 201);
    expectRefusal(await manage(client, 'GET', undefined, using(tpp, {})), 401, 'invalid_client');
    expectRefusal(
      await manage(client, 'DELETE', undefined, await withCertificate(tpp, { listed: false })),
      401,
      'invalid_client',
      'not listed',
    );
  });

  it('revokes a registration access token for a wrong id, and an update in flight does not bring it back', async () => {
    const client = expectStatus(await register(), 201);
    policy = async () => {
      expectRefusal(
        await manage({ ...client, registration_client_uri: `${bank.url}/other` }, 'GET'),
        401,
        'invalid_token',
        'now revoked',
      );
    };
    expectStatus(await manage(client, 'PUT', await metadata({ scope: 'accounts' })), 200);
    expectStatus(await manage(client, 'GET'), 401);
    const token = (await bank.token(tpp, client)).body.access_token;
    expect(expectStatus(await bank.manage(tpp, 'GET', client.client_id, token), 200).scope).to.equal('openid accounts');
  });

  it('does not call that token revoked while other writers keep winning', async () => {
    const adapter = memoryAdapter();
    const busy = await startBank({ options: { plainJson: true }, config: { adapter } });
    const registered = await busy.post(tpp, JSON.stringify(await metadata()), { 'content-type': 'application/json' });
    const token = expectStatus(registered, 201).registration_access_token;
    ownStore(adapter).registry.write = async () => 'changed';
    expectRefusal(await busy.manage(tpp, 'GET', 'other', token), 503, 'temporarily_unavailable', 'keep changing');
  });

  it('does not update a client that registered with a signed request', async () => {
    const app = await bank.onboard({}, tpp);
    expect(app.client).to.not.have.property('registration_access_token');
    const response = await bank.manage(tpp, 'PUT', app.id, app.token, JSON.stringify(await metadata()));
    expectRefusal(response, 400, 'invalid_client_metadata', 'must be signed');
  });
});
