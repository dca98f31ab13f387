import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { baseOptions, hostAdapter, startBank, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { newHold } from '../support/consents.js';
import { needs } from '../support/programs.js';
import { exportOf, ids } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { directory, enrol, using } from '../support/world.js';

const CALLS = ['upsert', 'find', 'findByUid', 'findByUserCode', 'consume', 'destroy', 'revokeByGrantId'];
const each = (wrap) => Object.fromEntries(CALLS.map((call) => [call, wrap(call)]));

/** Registers a TPP, and puts its client in `adapter`, where a bank with no store had it. */
async function leaveIn(adapter, clients = adapter.prototype ? new adapter('Client') : adapter('Client')) {
  const store = memoryAdapter();
  const old = await startBank({ options: { store }, config: { adapter } });
  const app = await old.onboard();
  const { payload: record } = await ownStore(store).registry.find(app.id);
  await clients.upsert(app.id, record);
  return { ...app, record, exported: await exportOf(old), isLeft: async () => Boolean(await clients.find(app.id)) };
}

/** A `Client.find` that reads the adapter by itself, and so sees a TPP's record as it is. */
function findDirectly({ provider: { Client } }, clients, { tpp }) {
  const find = Client.find.bind(Client);
  const keys = { jwks_uri: undefined, jwks: { keys: tpp.keystore.keys.slice(0, 1) } };
  Client.find = async (id) => {
    const record = await clients.find(id);
    return record ? new Client({ ...record, ...keys, tls_client_certificate_bound_access_tokens: false }) : find(id);
  };
}

describe("a TPP that was left in the host's adapter", () => {
  let adapter, store, app, bank;
  const start = (options) => startBank({ options: { store, ...options }, config: { adapter } });
  beforeEach(async () => {
    [adapter, store] = [hostAdapter(), memoryAdapter()];
    app = await leaveIn(adapter);
    bank = await start({ maxClientsPerSoftware: 1 });
  });

  for (const [name, lookUp] of Object.entries({
    'a token request': async () => expectStatus(await bank.token(app.tpp, app.client), 200),
    'an introspection': async () => expect(await bank.introspect(app.token)).to.include({ active: true }),
    'a management call': async () => expectStatus(await bank.manage(app.tpp, 'GET', app.id, app.token), 200),
    'applications.get': async () => expect(await bank.applications.get(app.id)).to.include({ status: 'active' }),
    'a search for its id': async () => expect(ids(await bank.applications.list({ search: app.id }))).to.include(app.id),
  })) {
    it(`moves into the store at ${name}`, async () => {
      await lookUp();
      expect(await app.isLeft()).to.equal(false);
      expect(ids(await bank.applications.list())).to.deep.equal([app.id]);
      expect((await exportOf(bank))[0].client).to.deep.equal(app.exported[0].client);
    });
  }

  it('moves past the limit and a suspension, which then count', async () => {
    await bank.onboard({}, app.tpp);
    await bank.applications.suspend({ softwareId: app.tpp.softwareId, environment: 'sandbox' });
    expectRefusal(await bank.token(app.tpp, app.client), 401, 'invalid_client', 'suspended');
    await bank.applications.resume(app.id);
    expectStatus(await bank.token(app.tpp, app.client), 200);
  });

  it('moves once where two instances race', async () => {
    const other = await start();
    const calls = Array.from({ length: 20 }, (_, index) => [bank, other][index % 2].applications.get(app.id));
    for (const found of await Promise.all(calls)) expect(found).to.include({ clientId: app.id });
    expect([ids(await bank.applications.list()), await app.isLeft()]).to.deep.equal([[app.id], false]);
  });

  it('stays where it is if the store does not take it', async () => {
    ownStore(store).registry.write = () => Promise.reject(new Error('down'));
    await rejection(bank.applications.get(app.id));
    expect(await app.isLeft()).to.equal(true);
  });

  it('is served where the adapter cannot remove it, and is removed by a later call', async () => {
    const { destroy } = adapter.prototype;
    adapter.prototype.destroy = () => Promise.reject(new Error('read only'));
    const warnings = await warningsOf(async () => {
      expectStatus(await bank.token(app.tpp, app.client), 200);
      expectStatus(await bank.token(app.tpp, app.client), 200);
    });
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include(app.id).and.include('read only');
    adapter.prototype.destroy = destroy;
    expectStatus(await bank.token(app.tpp, app.client), 200);
    expect(await app.isLeft()).to.equal(false);
  });

  describe('stays deleted', () => {
    async function expectGone() {
      for (const instance of [bank, await start()]) {
        findDirectly(instance, new adapter('Client'), app);
        for (const caller of [app.tpp, using(app.tpp, {})]) expectStatus(await instance.token(caller, app.client), 401);
        expect(await instance.introspect(app.token)).to.deep.equal({ active: false });
        expect(ids(await instance.applications.list())).to.deep.equal([]);
      }
    }

    it('where the adapter never removes it', async () => {
      adapter.prototype.destroy = () => Promise.reject(new Error('read only'));
      await bank.applications.delete(app.id);
      await expectGone();
    });

    it('where the adapter is restored from a backup', async () => {
      await bank.applications.delete(app.id);
      await new adapter('Client').upsert(app.id, app.record);
      await expectGone();
      expect(await app.isLeft()).to.equal(false);
    });

    it("where another instance's move arrives late", async () => {
      const [hold, { registry }] = [newHold(), ownStore(store)];
      const { write } = registry;
      registry.write = async (...args) => {
        delete registry.write;
        await hold.wait();
        return write.apply(registry, args);
      };
      const late = (await start()).applications.get(app.id);
      await hold.reached;
      await bank.applications.delete(app.id);
      hold.release();
      expect(await late).to.equal(undefined);
      await expectGone();
    });
  });

  it('keeps its copy if it is of production and the store is in memory, of which health warns', async () => {
    const { obie_dcr, ...metadata } = app.record;
    await new adapter('Client').upsert(app.id, { ...metadata, obie_dcr: { ...obie_dcr, environment: 'production' } });
    bank = await start({
      directories: baseOptions.directories.map((each) => ({ ...each, environment: 'production' })),
    });
    expectStatus(await bank.token(app.tpp, app.client), 200);
    expect(await app.isLeft()).to.equal(true);
    expect((await bank.dcr.health()).checks[1]).to.include({ name: 'persistence', status: 'warning' });
  });

  it('is not moved by a dry run, and not replaced by an import', async () => {
    const [same] = app.exported;
    const other = { ...same, client: { ...same.client, client_name: 'Older' } };
    const report = await bank.applications.import([other, same], { restore: true, dryRun: true });
    expect([report.imported, await app.isLeft(), await exportOf(bank)]).to.deep.equal([1, true, []]);
    expect(await bank.applications.import([other, same], { restore: true })).to.deep.equal(report);
    expect(report.refused[0].description).to.include('differs');
  });

  it("never passes for one of the host's while the store is down", async function () {
    needs(this, 'redis-server');
    const server = await startRedis();
    bank = await start({ store: redisAdapter(server.connect()) });
    await server.stop();
    const stranger = { ...app.tpp, fetch: (await enrol()).fetch };
    const [token, lookUp] = await Promise.all([
      bank.token(stranger, app.client),
      bank.form(directory, RESOURCE_SERVER, '/token/introspection', { token: app.token }),
    ]);
    for (const response of [token, lookUp]) expectRefusal(response, 503, 'temporarily_unavailable');
    expect(await app.isLeft()).to.equal(true);
  });

  it('has its assertions recorded in the store alone, once they are too new to have been used before', async () => {
    const recorded = () => new adapter('ReplayDetection').all().length;
    travel(60);
    const before = recorded();
    expectStatus(await bank.token(app.tpp, app.client), 200);
    expect(recorded()).to.equal(before);
  });
});

describe("a TPP among the host's clients in an adapter of ours", () => {
  const seal = (payload) => ({ sealed: btoa(encodeURIComponent(JSON.stringify(payload))) });
  const open = (row) => row && JSON.parse(decodeURIComponent(atob(row.sealed)));
  const WRAPPERS = {
    logs: (ours) => (model) => ({ ...ours(model) }),
    'makes ours at each call': (ours) => (model) =>
      each(
        (call) =>
          (...args) =>
            ours(model)[call](...args),
      ),
    'made ours in advance'(ours) {
      const clients = ours('Client');
      return (model) =>
        each(
          (call) =>
            (...args) =>
              (model === 'Client' ? clients : ours(model))[call](...args),
        );
    },
    encrypts: (ours) => (model) => {
      const inner = ours(model);
      if (model !== 'Client') return inner;
      const find = async (id) => open(await nextTurn().then(() => inner.find(id)));
      return { ...inner, find, upsert: (id, payload) => inner.upsert(id, seal(payload)) };
    },
  };

  for (const [name, wrap] of Object.entries({ 'is not wrapped': (ours) => ours, ...WRAPPERS })) {
    for (const isStore of [true, false]) {
      it(`moves at a look-up and stays deleted, where that ${name}${isStore ? ', and is the store' : ''}`, async () => {
        const ours = memoryAdapter();
        const adapter = wrap(ours);
        const app = await leaveIn(adapter);
        const settings = { options: { store: isStore ? ours : memoryAdapter() }, config: { adapter } };
        const bank = await startBank(settings);
        expectStatus(await bank.token(using(app.tpp, {}), app.client), 401);
        expectStatus(await bank.token(app.tpp, app.client), 200);
        expect([ids(await bank.applications.list()), await app.isLeft()]).to.deep.equal([[app.id], false]);

        await bank.applications.delete(app.id);
        await adapter('Client').upsert(app.id, app.record);
        expect(await (await startBank(settings)).applications.get(app.id)).to.equal(undefined);
      });
    }
  }
});
