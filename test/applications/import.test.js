import { createServer } from 'node:http';
import { expect } from 'chai';
import Provider from 'oidc-provider';
import { openBankingDcr } from '../../plugins/index.ts';
import { startDirectory } from '../../src/testing/directory.ts';
import { baseOptions, configuration, hostAdapter, startBank, storeBeside } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER, send } from '../support/calls.js';
import { atEnd, listen, rejection } from '../support/cleanup.js';
import { atOneMoment, now } from '../support/clock.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { AUDIENCE, enrol, enrolWithKeystore, rsaKey, sandbox, withCertificate } from '../support/world.js';
import { ISSUED_AT, JWT_BEARER, withRetiredKey, wso2Client } from '../support/wso2.js';

const CIBA = 'urn:openid:params:grant-type:ciba';
const ONE = { imported: 1, unchanged: 0, refused: [] };

describe("importing another server's clients", () => {
  let bank;
  let tpp;
  before(async () => {
    const authMethods = ['private_key_jwt', 'tls_client_auth', 'client_secret_basic'];
    [bank, tpp] = await Promise.all([startBank({ options: { authMethods, statementMaxAge: 3600 } }), enrol()]);
  });

  async function imported(record, options, into = bank) {
    expect(await into.applications.import([record], options)).to.deep.equal(ONE);
    return into.applications.get(record.client_id);
  }

  async function refusalOf(record, options, into = bank) {
    // A refusal may quote the time.
    const [dry, report] = await atOneMoment(async () => [
      await into.applications.import([record], { ...options, dryRun: true }),
      await into.applications.import([record], options),
    ]);
    expect(report).to.deep.equal(dry).and.include({ imported: 0, unchanged: 0 });
    return report.refused[0].description;
  }

  it("lets a client in WSO2's shape finish the hybrid flow and a PUT under its old id", async () => {
    const record = await wso2Client(tpp);
    const id = record.client_id;
    await imported(record, { operator: 'migration' });
    const { time: _time, ...event } = bank.events.at(-1);
    expect(event).to.deep.equal({
      type: 'imported',
      actor: { kind: 'bank', name: 'migration' },
      clientId: id,
      softwareId: tpp.softwareId,
      orgId: tpp.orgId,
      environment: 'sandbox',
      softwareName: 'Example Budget App',
      orgName: 'Example Ltd',
      registrationId: '123456',
    });

    const app = { tpp, id, takeToken: (params) => bank.token(tpp, record, params) };
    const tokens = await bank.userTokens(app);
    expectStatus(await bank.userinfo(tpp, tokens.access_token), 200);
    expectStatus(await bank.refresh(app, tokens.refresh_token), 200);

    const token = expectStatus(await app.takeToken(), 200).access_token;
    const read = expectStatus(await bank.manage(tpp, 'GET', id, token), 200);
    expect(read).to.deep.include({
      client_id_issued_at: ISSUED_AT,
      scope: 'openid accounts payments',
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
    });
    expect(JSON.stringify(await bank.provider.Client.adapter.find(id))).not.to.include(record.client_secret);
    const request = await tpp.registrationRequest(AUDIENCE, { scope: 'accounts' });
    expect(expectStatus(await bank.manage(tpp, 'PUT', id, token, request), 200)).to.include({
      client_id: id,
      client_id_issued_at: ISSUED_AT,
      scope: 'openid accounts',
    });
  });

  it('takes what a stock oidc-provider registered, with its longer id and secret', async () => {
    const stock = new Provider(
      'https://bank.example',
      configuration({
        features: { registration: { enabled: true }, clientCredentials: { enabled: true } },
        extraClientMetadata: { properties: ['software_statement'] },
      }),
    );
    const answer = await send(globalThis, `http://127.0.0.1:${await listen(createServer(stock.callback()))}/reg`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({
        redirect_uris: [REDIRECT_URI],
        grant_types: ['authorization_code', 'client_credentials'],
        id_token_signed_response_alg: 'PS256',
        software_statement: await tpp.statement(),
      }),
    });
    const record = expectStatus(answer, 201);
    expect([record.client_id.length, record.client_secret.length]).to.deep.equal([43, 86]);
    await imported(record);
    const token = expectStatus(await bank.token(tpp, record), 200).access_token;
    const request = await tpp.registrationRequest(AUDIENCE);
    expect(expectStatus(await bank.manage(tpp, 'PUT', record.client_id, token, request), 200)).to.include({
      client_id: record.client_id,
    });
    expectStatus(await bank.manage(tpp, 'DELETE', record.client_id, token), 204);
  });

  it('wants a signed update, also where the bank takes plain JSON', async () => {
    const lenient = await startBank({ options: { plainJson: true } });
    const record = await wso2Client(tpp);
    await imported(record, {}, lenient);
    const token = expectStatus(await lenient.token(tpp, record), 200).access_token;
    const body = JSON.stringify({ software_statement: await tpp.statement(), ...byTls(tpp) });
    const response = await lenient.manage(tpp, 'PUT', record.client_id, token, body);
    expectRefusal(response, 400, 'invalid_client_metadata', 'must be signed');
  });

  it('keeps the secret of a method that uses one', async () => {
    const record = await wso2Client(tpp, { token_endpoint_auth_method: 'client_secret_basic' });
    await imported(record);
    expectStatus(await bank.token(tpp, record), 200);
    expectStatus(await bank.token(tpp, { ...record, client_secret: 'wrong' }), 401);
  });

  it("checks the caller's certificate at each call", async () => {
    const tpp = await enrol();
    const otherSubject = await withCertificate(tpp);
    const record = await wso2Client(tpp, byTls(tpp));
    await imported(record);
    expectStatus(await bank.token(tpp, record), 200);
    expectRefusal(await bank.token(await enrol(), record), 401, 'invalid_client', 'not listed');
    expectRefusal(await bank.token(otherSubject, record), 401, 'invalid_client', 'does not match');
  });

  it('takes a statement that has expired since, and a record with no issue time', async () => {
    const record = await wso2Client(tpp, { client_id_issued_at: undefined }, { exp: ISSUED_AT });
    expect((await imported(record)).createdAt).to.deep.equal(new Date((ISSUED_AT - 600) * 1000));
  });

  it('keeps a grant type only where the provider has it', async () => {
    const options = { version: '3.4' };
    const [plain, full] = await Promise.all([
      startBank({ options }),
      startBank({ options, config: { features: { ciba: CIBA_FEATURE } } }),
    ]);
    full.provider.registerGrantType(JWT_BEARER, () => {});
    const record = await wso2Client(tpp, {
      grant_types: [JWT_BEARER, CIBA, 'password'],
      response_types: [],
      backchannel_token_delivery_mode: 'poll',
    });
    expect((await imported(record, {}, plain)).metadata.grant_types).to.deep.equal(['client_credentials']);
    expectStatus(await plain.token(tpp, record), 200);
    const { metadata } = await imported(record, {}, full);
    expect(metadata.grant_types).to.deep.equal([JWT_BEARER, CIBA, 'client_credentials']);
  });

  it('works before attach, and the provider then serves the client', async () => {
    const Adapter = hostAdapter();
    const dcr = openBankingDcr({ ...baseOptions, store: storeBeside(Adapter) });
    dcr.configure(configuration({ adapter: Adapter }));
    const record = await wso2Client(tpp);
    await imported(record, {}, dcr);
    const live = await startBank({ config: { adapter: Adapter } });
    await live.userTokens({ tpp, id: record.client_id, takeToken: (params) => live.token(tpp, record, params) });
    expect(await live.applications.import([record])).to.include({ unchanged: 1 });
  });

  for (const [says, changes, stated] of [
    ['client_id is missing', { client_id: undefined }],
    ['128', { client_id: 'x'.repeat(129) }],
    ['needs a client_secret', { token_endpoint_auth_method: 'client_secret_basic', client_secret: 'x'.repeat(129) }],
    ['software_statement is missing', { software_statement: null }],
    ["iss is 'Other Ltd'", {}, { iss: 'Other Ltd' }],
    ["software_environment is 'production'", {}, { software_environment: 'production' }],
    ['in the future', {}, { iat: now() + 3600 }],
    ["org_status is 'Revoked'", {}, { org_status: 'Revoked' }],
    ["software_roles are ['ASPSP']", {}, { software_roles: ['ASPSP'] }],
    ["scope has 'payments'", {}, { software_roles: ['AISP'] }],
    ['https://other.example', { redirect_uris: ['https://other.example'] }],
    ["token_endpoint_auth_method is 'none'", { token_endpoint_auth_method: 'none', application_type: 'x' }],
    ["application_type is 'x'", { token_endpoint_auth_method: 'none', application_type: 'x' }],
    ['tls_client_auth_subject_dn is missing', { token_endpoint_auth_method: 'tls_client_auth' }],
    ['lacks the CN', { token_endpoint_auth_method: 'tls_client_auth', tls_client_auth_subject_dn: 'C=GB' }],
    ['needs a client_secret', { token_endpoint_auth_method: 'client_secret_basic', client_secret: '' }],
    ["is 'never'", { token_endpoint_auth_method: 'client_secret_basic', client_secret_expires_at: 'never' }],
    ['milli', { client_id_issued_at: '1563175734000' }],
    ['client_id_issued_at is 2096', { client_id_issued_at: 4e9 }],
    ['before 1970', { client_id_issued_at: -1 }],
    ["client_id_issued_at is 'July'", { client_id_issued_at: 'July' }],
    ["host's own", { client_id: RESOURCE_SERVER.client_id }],
    ['with restore', { format: 1, client_id: undefined }],
  ]) {
    it(`refuses with "${says}"`, async () => {
      const record = await wso2Client(tpp, changes, stated);
      expect(await refusalOf(record)).to.include(says);
      expect(await bank.applications.get(record.client_id)).to.equal(undefined);
    });
  }

  it("refuses what the host's validator refuses", async () => {
    const validator = () => {
      throw new Error('no tier');
    };
    const strict = await startBank({
      config: { clients: [], extraClientMetadata: { properties: ['tier'], validator } },
    });
    expect(await refusalOf(await wso2Client(tpp), {}, strict)).to.include('no tier');
  });

  it('refuses a client of suspended software', async () => {
    const app = await bank.onboard();
    await bank.applications.suspend(app.id);
    expect(await refusalOf(await wso2Client(app.tpp))).to.include('suspended');
  });

  it("overwrites neither a TPP's client nor one that the host stored", async () => {
    const app = await bank.onboard();
    const before = await bank.applications.get(app.id);
    expect(await refusalOf(await wso2Client(app.tpp, { client_id: app.id }))).to.include("a TPP's client");
    expect((await bank.applications.get(app.id)).metadata).to.deep.equal(before.metadata);

    await bank.provider.Client.adapter.upsert('hosts', { client_id: 'hosts' });
    expect(await refusalOf(await wso2Client(tpp, { client_id: 'hosts' }))).to.include("the host's own");
    expect(await bank.provider.Client.adapter.find('hosts')).to.deep.equal({ client_id: 'hosts' });
  });

  it('goes on past bad records, reports the same in a dry run, and can be run again', async () => {
    const [first, second] = [await wso2Client(tpp), await wso2Client(tpp)];
    const circular = {};
    circular.self = circular;
    const records = [null, first, 'text', circular, first, { ...first, scope: 'accounts' }, second];
    const told = bank.events.length;
    const dry = await bank.applications.import(records, { dryRun: true });
    expect([bank.events.length, await bank.applications.get(first.client_id)]).to.deep.equal([told, undefined]);

    const report = await bank.applications.import(records.values());
    expect(report).to.deep.equal(dry).and.include({ imported: 2, unchanged: 1 });
    expect(report.refused.map(({ clientId, description }) => clientId ?? description.slice(0, 8))).to.deep.equal([
      'Record 1',
      'Record 3',
      'Record 4',
      first.client_id,
    ]);
    expect(report.refused[1].description).to.include('JSON object');
    expect(await bank.applications.import(records)).to.deep.equal({ ...report, imported: 0, unchanged: 3 });
    expect(bank.events.length).to.equal(told + 2);
  });

  it('has one winner when two imports race', async () => {
    const record = await withRetiredKey(await wso2Client(tpp));
    const run = (given) => bank.applications.import([given], { trustStatements: true });
    const reports = await Promise.all([record, record, { ...record, scope: 'accounts' }].map(run));
    expect(reports.map(({ imported, unchanged, refused }) => [imported, unchanged, refused.length])).to.deep.equal([
      [1, 0, 0],
      [0, 1, 0],
      [0, 0, 1],
    ]);
  });

  it('rejects a wrong call, and stops while the directory cannot be reached', async () => {
    const record = await wso2Client(tpp);
    for (const records of [undefined, JSON.stringify([record]), record])
      expect((await rejection(bank.applications.import(records))).message).to.include('iterable');
    expect((await rejection(bank.applications.import([record], { dryrun: true }))).message).to.include('dryrun');
    const cut = await startBank({ config: { fetch: () => Promise.reject(new Error('down')) } });
    expect(await rejection(cut.applications.import([record]))).to.include({ status: 503 });
  });

  describe('with trustStatements', () => {
    const TRUST = { trustStatements: true };

    it('takes a statement whose key the directory has retired', async () => {
      const record = await withRetiredKey(await wso2Client(tpp));
      expect(await refusalOf(record)).to.match(/current key.*trustStatements/);
      await imported(record, TRUST);
      expectStatus(await bank.token(tpp, record), 200);
    });

    it("refuses a keystore that is not on the directory's own host", async () => {
      const elsewhere = await enrolWithKeystore();
      const host = new URL(tpp.keystoreUrl).host;
      for (const url of [elsewhere.keystore.url, elsewhere.keystore.url.replace('//', `//${host}@`)]) {
        const record = await withRetiredKey(await wso2Client(tpp, {}, { software_jwks_endpoint: url }));
        expect(await refusalOf(record, TRUST)).to.include(`'${host}'`);
      }
      const jwks = sandbox.keystores.get('/keystore/openbanking.jwks');
      const directories = [{ ...baseOptions.directories[0], jwksUri: undefined, jwks }];
      const inline = await startBank({ options: { directories } });
      expect(await refusalOf(await wso2Client(tpp), TRUST, inline)).to.include('given by its jwks');
    });

    it('ties a client to its own directory among several, as the signature does', async () => {
      const { directory: other } = await startDirectory();
      atEnd(() => other.close());
      const both = await startBank({
        options: {
          directories: [...baseOptions.directories, ...other.options.directories],
          trustAnchors: other.options.trustAnchors,
        },
        tls: other.tls,
      });
      const member = await other.enrol({ signingKey: rsaKey });
      for (const options of [TRUST, {}]) {
        const record = await wso2Client(member);
        await imported(record, options, both);
        expectStatus(await both.token(member, record), 200);
      }
    });
  });
});
