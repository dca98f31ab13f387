import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { hostAdapter } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { expectEnded, expectError, never, startConsentBank } from '../support/consents.js';
import { fixture, LOADERS, upgrade } from '../support/fixtures.js';
import { blocksOf } from '../support/manual.js';
import { needs } from '../support/programs.js';
import { exportOf, ids } from '../support/records.js';
import { STORES } from '../support/stores.js';
import { expectWhole, startUpgraded } from '../support/upgraded.js';
import { directory, enrol } from '../support/world.js';

const written = fixture('release-0.2');
const { savedAt, given } = written;
const { secret, signed, plain } = given;
const idOf = ({ client }) => client.client_id;

function adapterWith(rows) {
  const adapter = hostAdapter();
  for (const [key, record] of Object.entries(rows)) adapter.rows.set(key, JSON.stringify(record));
  return adapter;
}

const upgraded = (adapter, store) => startUpgraded(written, adapter, store);

describe("what 0.2 left in a host's adapter, with no store", () => {
  let adapter;
  beforeEach(() => {
    adapter = adapterWith(written.adapter);
  });
  const inAdapter = () => new adapter('Client').all().map(({ client_id }) => client_id);

  for (const name of ['memory', ...Object.keys(STORES)]) {
    it(`moves into ${name} with its ids, secrets and tokens, and leaves the host's own client`, async function () {
      if (STORES[name]) needs(this, STORES[name].program);
      const store = STORES[name]?.adapter((await STORES[name].start()).connect()) ?? memoryAdapter();
      const site = await upgraded(adapter, store);
      const { bank, caller } = site;
      await expectWhole(site, secret);
      expectStatus(await bank.token(caller, signed.client), 200);
      const { registration_access_token: token, registration_client_uri: _uri, ...rest } = plain.client;
      expect(expectStatus(await bank.manage(caller, 'GET', idOf(plain), token), 200)).to.deep.include(rest);

      expect(inAdapter()).to.deep.equal(['web']);
      expect((await bank.provider.Client.find('web')).clientSecret).to.equal('throwaway');
      expect(ids(await bank.applications.list())).to.have.members([secret, signed, plain].map(idOf));
      for (const { client } of (await exportOf(bank)).filter(({ type }) => type === 'application')) {
        const { obie_dcr, ...metadata } = written.adapter[`Client:${client.client_id}`];
        const { revision, ...marker } = obie_dcr;
        expect(client).to.deep.equal({ ...metadata, obie_dcr: marker });
      }
      await bank.applications.suspend(idOf(signed));
      expectRefusal(await bank.token(caller, signed.client), 401, 'invalid_client', 'suspended');
    });
  }

  it("moves all at once by the changelog's script", async () => {
    const { dcr } = (await upgraded(adapter, memoryAdapter())).bank;
    const [script] = blocksOf('../CHANGELOG.md', 'Moving TPPs out of your adapter', 'js');
    const printed = [];
    const AsyncFunction = (async () => {}).constructor;
    await AsyncFunction('dcr', 'clientIds', 'console', script)(dcr, inAdapter(), { log: (line) => printed.push(line) });
    expect([printed[0].split(' ')[0], inAdapter()]).to.deep.equal(['3', ['web']]);
    expect((await dcr.applications.list()).items).to.have.length(3);
  });

  it("keeps its tokens' chains, so that they stop with their trust anchor", async () => {
    const { bank, withoutOldCa } = await upgraded(adapter, memoryAdapter());
    expect(await (await withoutOldCa()).isActive(secret.access)).to.equal(false);
    expect(await bank.isActive(secret.access)).to.equal(true);
  });

  for (const [name, claims] of Object.entries({ 'an iat': {}, 'no iat': { iat: undefined } })) {
    it(`keeps a used assertion used, with ${name}`, async () => {
      const { bank, caller } = await upgraded(adapter, memoryAdapter());
      const client_assertion = await caller.sign({ ...signed.usedAssertion, ...claims });
      expectRefusal(
        await bank.token(caller, signed.client, { client_assertion }),
        401,
        'invalid_client',
        'jti was used',
      );
    });
  }

  it("keeps a request's used jti used", async () => {
    const bank = await startConsentBank({ config: { adapter, fetch: directory.fetch } });
    const tpp = await enrol({ software_id: signed.client.software_id });
    expectRefusal(await bank.register(tpp, { jti: signed.usedJti }), 400, 'invalid_client_metadata', 'jti was used');
    expectStatus(await bank.register(tpp), 201);
  });
});

describe("a consent's grant from 0.2", () => {
  const { client, consentId, access, refresh } = secret;
  const FIRST = Object.keys(written.adapter).find((key) => key.endsWith('.000000000000000'));
  const tokens = { access_token: access, refresh_token: refresh };
  let adapter, bank, app;
  beforeEach(async () => {
    adapter = adapterWith(written.adapter);
    const site = await upgraded(adapter, memoryAdapter());
    ({ bank } = site);
    const takeToken = (params) => bank.token(site.caller, client, params);
    app = { tpp: site.caller, client, id: client.client_id, takeToken };
    bank.consents.set(consentId, { clientId: app.id, scope: 'accounts', longLived: true });
  });
  const recorded = async () => (await exportOf(bank)).flatMap(({ consent }) => consent ?? []);
  const importing = () => bank.dcr.consents.import({ consentId, accountId: 'customer', refreshToken: 'old' });
  /** As 0.2's `revoke` left the adapter, if it then failed to destroy the grant. */
  function revokeAs02() {
    const jti = FIRST.slice('Grant:'.length, -16);
    adapter.rows.set(`Grant:${jti}`, JSON.stringify({ kind: 'Grant', jti, generation: 'g'.repeat(15) }));
    return `${jti}.${'g'.repeat(15)}`;
  }

  it('is taken into the record when it is first used', async () => {
    expect(await recorded()).to.deep.equal([]);
    expect(await bank.isActive(access)).to.equal(true);
    const [{ authorisations, ...record }] = await recorded();
    expect(record).to.include({ consentId, clientId: app.id, accountId: 'customer', longLived: true, revocations: 0 });
    expect(authorisations).to.deep.equal([{ grantId: FIRST.slice(6), endsAt: written.adapter[FIRST].exp }]);
  });

  it('keeps its customer and its tokens when it is first approved', async () => {
    const stranger = await bank.begin(app, consentId);
    expectError(await stranger.finish({ ...never, accountId: 'another' }), 'access_denied', 'another customer');
    const later = await bank.tokens(app, consentId);
    expectStatus(await bank.refresh(app, refresh), 200);
    expectStatus(await bank.form(app.tpp, client, '/token/revocation', { token: refresh }), 200);
    await expectEnded(bank, app, [tokens]);
    expect(await bank.isActive(later.access_token)).to.equal(true);
  });

  it('ends when it is first revoked, also if the adapter is then restored', async () => {
    const backup = new Map(adapter.rows);
    expect(await bank.revoke(consentId)).to.equal(true);
    for (const [key, row] of backup) adapter.rows.set(key, row);
    await expectEnded(bank, app, [tokens]);
  });

  it('stays revoked, and takes no import', async () => {
    revokeAs02();
    await expectEnded(bank, app, [tokens]);
    expect((await rejection(importing())).message).to.include('revoked here');
    const later = await bank.tokens(app, consentId);
    await expectEnded(bank, app, [tokens]);
    expectStatus(await bank.refresh(app, later.refresh_token), 200);
  });

  it('goes on where 0.2 authorised it again after a revocation', async () => {
    const grantId = revokeAs02();
    await new adapter('Grant').upsert(grantId, { ...written.adapter[FIRST], jti: grantId });
    await new adapter('RefreshToken').upsert('later', {
      ...written.adapter[`RefreshToken:${refresh}`],
      jti: 'later',
      grantId,
    });
    await expectEnded(bank, app, [tokens]);
    expectStatus(await bank.refresh(app, 'later'), 200);
  });
});

for (const [name, { program, start }] of Object.entries(STORES))
  describe(`what 0.2 stored in ${name}, beside a host's adapter`, () => {
    const { stored, stopped, events } = written[name].given;
    let connection;
    let adapter;
    let site;
    before(async function () {
      needs(this, program);
      connection = (await start()).connect();
    });
    beforeEach(async () => {
      adapter = adapterWith({ ...written.adapter, ...written[name].adapter });
      const { adapter: store } = await LOADERS[name](connection, { savedAt, ...written[name] });
      await upgrade(store, adapter);
      site = await upgraded(adapter, store);
    });

    it('gives its clients, consents and history, and those from before the store', async () => {
      expect((await site.bank.dcr.history.list()).items).to.deep.equal(events);
      for (const app of [stored, secret]) await expectWhole(site, app);
    });

    it('gives the issuer of a certificate that it noted without one', async () => {
      const { certificate } = await site.bank.applications.get(idOf(stored));
      expect(certificate.issuer).to.equal('CN=Sandbox Issuing CA,O=Throwaway Directory,C=GB');
    });

    it("keeps a firm's suspension, and that of a client from before the store", async () => {
      const { bank, caller } = site;
      for (const app of [stopped, signed]) {
        expect(await bank.isActive(app.token)).to.equal(false);
        expectRefusal(await bank.token(caller, app.client), 401, 'invalid_client', 'suspended');
      }
      const suspensions = await bank.applications.suspensions();
      expect(suspensions.map(({ event }) => event.reason)).to.have.members(['Case 4711', undefined]);
      for (const { target } of suspensions) await bank.applications.resume(target);
      for (const app of [stopped, signed]) expect(await bank.isActive(app.token)).to.equal(true);
    });

    it("serves the store's version of a client that was in both, and deletes it for good", async () => {
      const { applications } = site.bank;
      const key = `Client:${idOf(plain)}`;
      const copy = adapter.rows.get(key);
      expect((await applications.get(idOf(plain))).metadata.client_name).to.equal('Renamed in the store');
      expect(adapter.rows.has(key)).to.equal(false);
      await applications.delete(idOf(plain));
      adapter.rows.set(key, copy);
      expect(await applications.get(idOf(plain))).to.equal(undefined);
    });
  });
