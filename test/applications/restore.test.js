import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { readOptions } from '../../src/options/settings.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { baseOptions, hostAdapter, startBank } from '../support/bank.js';
import { byTls, expectStatus } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { exportOf, listedIn, put, remove, storedClient } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { enrol } from '../support/world.js';
import { wso2Client } from '../support/wso2.js';

const RESTORE = { restore: true };
const options = {
  plainJson: true,
  authMethods: ['private_key_jwt', 'tls_client_auth', 'client_secret_post'],
  useSoftwareIdAsName: false,
};

/** A client of each kind, a suspended one, and a suspension with no client left. */
async function populate(bank) {
  const active = [
    await bank.onboard({}, await enrol({ software_client_name: 'Société \u0000 \ud800 100%' })),
    await bank.onboard(byTls),
    await bank.onboard({ token_endpoint_auth_method: 'client_secret_post' }),
  ];
  expectStatus(await active[0].update({ scope: 'accounts' }), 200);
  const tpp = await enrol();
  const body = JSON.stringify({ software_statement: await tpp.statement(), ...byTls(tpp) });
  const plain = { tpp, client: expectStatus(await bank.post(tpp, body), 201) };
  const [suspended, gone] = [await bank.onboard(), await bank.onboard()];
  for (const { id } of [suspended, gone]) await bank.applications.suspend(id);
  await bank.applications.delete(gone.id);
  await eventually(async () => {
    for (const { certificate } of (await bank.applications.list()).items) expect(certificate).to.be.an('object');
  });
  return { active, plain, suspended, gone };
}

async function expectWholeMove(fromStore, toStore) {
  const [from, to] = await Promise.all(
    [fromStore, toStore].map((store) => startBank({ options: { ...options, store } })),
  );
  const { active, plain, suspended, gone } = await populate(from);
  const records = await exportOf(from);
  expect(records.map(({ format, type }) => `${format} ${type}`)).to.deep.equal([
    ...Array(2).fill('1 suspension'),
    ...Array(5).fill('1 application'),
  ]);

  const whole = { imported: 7, unchanged: 0, refused: [] };
  expect(await to.applications.import(records, { restore: true, dryRun: true })).to.deep.equal(whole);
  expect([await exportOf(to), to.events]).to.deep.equal([[], []]);
  expect(await to.applications.import(from.applications.export(), RESTORE)).to.deep.equal(whole);
  expect(await listedIn(to)).to.deep.equal(await listedIn(from));
  expect(await exportOf(to)).to.deep.equal(records);
  expect(await to.applications.import(records, RESTORE)).to.deep.equal({ ...whole, imported: 0, unchanged: 7 });
  expect(to.events.map(({ type }) => type)).to.deep.equal([
    ...Array(2).fill('suspended'),
    ...Array(5).fill('imported'),
  ]);

  for (const { tpp, client } of active) expectStatus(await to.token(tpp, client), 200);
  const { client_id: id, registration_access_token: token } = plain.client;
  expectStatus(await to.manage(plain.tpp, 'GET', id, token), 200);
  expectStatus(await to.token(suspended.tpp, suspended.client), 401);
  expectStatus(await to.register(gone.tpp), 400);
}

describe('export and restore', () => {
  it('brings everything back in memory', () => expectWholeMove(memoryAdapter(), memoryAdapter()));

  describe('between real stores', () => {
    let redis;
    let pool;
    before(async function () {
      needs(this, 'redis-server', 'postgres');
      [redis, pool] = (await Promise.all([startRedis(), startPostgres()])).map((server) => server.connect());
    });

    it('brings everything from Redis to Postgres', () => expectWholeMove(redisAdapter(redis), postgresAdapter(pool)));

    it('brings everything from Postgres to Redis', () =>
      expectWholeMove(postgresAdapter(pool, { schema: 'back' }), redisAdapter(redis, { prefix: 'back:' })));
  });

  it("ends no token that the host's adapter holds", async () => {
    const config = { adapter: hostAdapter() };
    const [from, to] = await Promise.all([0, 1].map(() => startBank({ options: { store: memoryAdapter() }, config })));
    const app = await from.onboard();
    const tokens = await from.userTokens(app);
    expectStatus(await to.userinfo(app.tpp, tokens.access_token), 401);
    await to.applications.import(from.applications.export(), RESTORE);
    expectStatus(await to.userinfo(app.tpp, tokens.access_token), 200);
    const refresh = { grant_type: 'refresh_token', refresh_token: tokens.refresh_token };
    expectStatus(await to.token(app.tpp, app.client, refresh), 200);
  });

  it('exports more applications than one step reads, without one that is deleted meanwhile', async () => {
    const adapter = memoryAdapter();
    const ids = Array.from({ length: 2001 }, (_, number) => `client-${number}`);
    for (const id of ids) await put(ownStore(adapter).registry, storedClient({ id }));
    const seen = [];
    for await (const { client } of (await startBank({ config: { adapter } })).applications.export()) {
      seen.push(client.client_id);
      if (seen.length === 1) await remove(ownStore(adapter).registry, 'client-1500');
    }
    expect(seen).to.deep.equal(ids.filter((id) => id !== 'client-1500'));
  });

  describe('of one record', () => {
    let record;
    let tpp;
    before(async () => {
      const bank = await startBank();
      tpp = await enrol({ software_roles: ['AISP'] });
      await bank.onboard({}, tpp);
      [record] = await exportOf(bank);
    });
    const changed = (client, marker) => ({
      ...record,
      client: { ...record.client, ...client, obie_dcr: { ...record.client.obie_dcr, ...marker } },
    });
    const production = { ...baseOptions.directories[0], environment: 'production' };
    const both = { directories: [...baseOptions.directories, production], allowSandboxBesideProduction: true };
    const productionId = readOptions({ ...baseOptions, ...both }).directories[1].id;
    const suspension = { format: 1, type: 'suspension', environment: 'sandbox', softwareId: 'x' };

    for (const [says, make, bankOptions] of [
      ['without restore', () => wso2Client(tpp)],
      ['format is 2', () => ({ ...record, format: 2 })],
      ['type: ', () => ({ ...record, type: 'token' })],
      [
        'certificate.expiresAt: ',
        () => ({ ...record, certificate: { subject: '', thumbprint: 'x', expiresAt: 'May' } }),
      ],
      ['status: ', () => ({ ...record, status: undefined })],
      ['softwareId: ', () => ({ ...suspension, softwareId: 'a b' })],
      ['client.scope: ', () => changed({ scope: ' ' })],
      ['client.jwks: ', () => changed({ jwks: { keys: [] } })],
      ["cannot have 'none'", () => changed({ token_endpoint_auth_method: 'none' })],
      ['client_id_issued_at is 2096', () => changed({ client_id_issued_at: 4e9 })],
      ['not a compact JWS', () => changed({ software_statement: 'x' })],
      ["environment is 'sandbox'", () => record, { directories: [production] }],
      ["environment is 'production'", () => ({ ...suspension, environment: 'production' })],
      ["software_environment is 'sandbox'", () => changed({}, { environment: 'production' }), both],
      ['the production directory', () => changed({}, { directory: productionId }), both],
      ["the software_id 'other'", () => changed({ software_id: 'other' })],
      ["the org_id 'other'", () => changed({}, { org_id: 'other' })],
      ['the statement_iat 1,', () => changed({}, { statement_iat: 1 })],
      ['the jwks_uri', () => changed({ jwks_uri: 'https://other.example/keys' })],
      ['the redirect URI', () => changed({ redirect_uris: ['https://other.example'] })],
      ["the scope 'payments'", () => changed({ scope: 'openid accounts payments' })],
    ]) {
      it(`refuses with "${says}"`, async () => {
        const bank = await startBank({ options: bankOptions });
        const { refused } = await bank.applications.import([await make()], RESTORE);
        expect(refused[0]?.description).to.include(says);
        expect(await exportOf(bank)).to.deep.equal([]);
      });
    }

    it('leaves a client that has changed since', async () => {
      const bank = await startBank();
      const { refused } = await bank.applications.import([changed({ scope: 'openid' }), record], RESTORE);
      expect(refused).to.have.length(1);
      expect(refused[0].clientId).to.equal(record.client.client_id);
      expect((await bank.applications.get(record.client.client_id)).scopes).to.deep.equal(['openid']);
    });

    it('completes a client whose certificate was not written, and keeps a newer one', async () => {
      const bank = await startBank();
      const expiresAt = 1_900_000_000;
      const using = (thumbprint) => ({ ...record, certificate: { subject: 'CN=x', thumbprint, expiresAt } });
      await bank.applications.import([{ ...record, certificate: undefined }, using('first'), using('second')], RESTORE);
      expect((await exportOf(bank))[0]).to.deep.equal(using('first'));
    });

    it('has every event in the history when it ends, however many one software has', async () => {
      const bank = await startBank();
      const records = Array.from({ length: 2500 }, (_, number) => changed({ client_id: `client-${number}` }));
      await bank.applications.import(records, RESTORE);
      let [count, cursor] = [0];
      do {
        const page = await bank.dcr.history.list({ cursor, limit: 500 });
        [count, cursor] = [count + page.items.length, page.cursor];
      } while (cursor);
      expect(count).to.equal(2500);
    });

    it('suspends by its status alone, lifts no suspension, and heeds no limit', async () => {
      const bank = await startBank({ options: { maxClientsPerSoftware: 1 } });
      await bank.applications.import([{ ...record, status: 'suspended' }, changed({ client_id: 'second' })], RESTORE);
      expect((await bank.applications.list()).items.map(({ status }) => status)).to.deep.equal([
        'suspended',
        'suspended',
      ]);
    });
  });
});
