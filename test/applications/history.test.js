import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { createAuditTrail } from '../../src/applications/audit-trail.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { issue } from '../../src/testing/authority.ts';
import { baseOptions, configuration, startBank, warningsOf } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { numbered, put, setSuspended, storedClient } from '../support/records.js';
import { enrol, using } from '../support/world.js';
import { onEveryStore } from './stores.js';

const TPP = { actor: { kind: 'tpp' } };
const of = (softwareId) => ({ softwareId, orgId: 'org', environment: 'sandbox', clientId: softwareId });
const change = (software, rest) => ({ type: 'updated', ...TPP, ...of(software), ...rest });
const proved = (software, rest) => ({ type: 'client_refused', ...TPP, ...of(software), status: 400, ...rest });
const stranger = (thumbprint, check, rest) => ({ type: 'refused', ...TPP, thumbprint, check, status: 401, ...rest });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** One instance, with no provider: `emit` gives it events as its calls would, and waits until they are stored. */
function instance(adapter, maxEvents = 100_000) {
  const dcr = openBankingDcr({ ...baseOptions, store: adapter, history: { maxEvents } });
  dcr.configure(configuration({ adapter: undefined }));
  const audit = createAuditTrail({ history: { maxEvents } }, ownStore(adapter), { gatherMs: 0, retryMs: 10 });
  async function emit(...events) {
    for (const event of events) audit(event);
    await audit.stored(20_000);
  }
  const all = async (search) => (await dcr.history.list({ search, limit: 1000 })).items;
  return { ...dcr, audit, emit, all };
}

onEveryStore('history', (open) => {
  it("gives another instance a client's whole life, as onAudit had it", async () => {
    const bank = await startBank({ config: { adapter: open() } });
    const app = await bank.onboard();
    const refused = await app.takeToken({ scope: 'unknown' });
    await bank.applications.suspend(app.id, { operator: 'ann', reason: ' Fraud,\r\nticket 7 ' });
    await bank.applications.resume(app.id);
    await app.remove();

    const other = instance(open());
    const life = JSON.parse(JSON.stringify(bank.events)).reverse();
    expect(life.map(({ type }) => type)).to.deep.equal([
      'deleted',
      'resumed',
      'suspended',
      'client_refused',
      'registered',
    ]);
    expect(life[2]).to.include({ reason: 'Fraud, ticket 7' });
    await eventually(async () => expect(await other.all()).to.deep.equal(life));
    for (const id of [app.id, app.tpp.softwareId, ` ${app.tpp.orgId.toUpperCase()}\n`])
      expect(await other.all(id)).to.deep.equal(life);
    expect(await other.all(refused.headers.get('x-fapi-interaction-id'))).to.deep.equal([life[3]]);
    expect(await other.all('nobody')).to.deep.equal([]);
  });

  it('finds a claimed client id, and takes any text as text', async () => {
    const { emit, all } = instance(open());
    const ids = ['a', 'a b', 'a\0', '%', '*', '#changes', "'{,}\\", 'é\ud800', '\x011'];
    await emit(...ids.map((claimedClientId) => stranger('t', 'listing', { claimedClientId })));
    for (const id of ids) expect((await all(id)).map(({ claimedClientId }) => claimedClientId)).to.deep.equal([id]);
  });

  it('finds a software or a firm by the words of its name, also a newcomer and a deleted client', async () => {
    const bank = await startBank({ config: { adapter: open() } });
    const app = await bank.onboard({}, await enrol({ software_client_name: 'Łódź Pay', org_name: 'O’Neill & Co' }));
    const newcomer = await enrol({ software_client_name: 'Acme Payroll', org_name: 'Société Générale' });
    expectStatus(await bank.token(using(app.tpp, {}), app.client), 401);
    expectStatus(await bank.register(newcomer, { aud: 'wrong' }), 400);
    const forged = await newcomer.sign({ iss: 'OpenBanking Ltd', software_environment: 'sandbox', org_name: 'Acme' });
    expectStatus(await bank.register(newcomer, { software_statement: forged }), 400);
    await bank.applications.delete(app.id);
    await bank.dcr.close();

    const { all } = instance(open());
    const life = ['deleted', 'client_refused', 'registered'];
    for (const [search, types] of Object.entries({
      ACME: ['refused'],
      'generale acme': ['refused'],
      payr: ['refused'],
      yroll: ['refused'],
      [newcomer.softwareId.slice(0, 8)]: ['refused'],
      pay: ['deleted', 'refused', 'client_refused', 'registered'],
      lodz: life,
      "o'neill": life,
      co: life,
      'acme lodz': [],
      acmes: [],
      '&': life,
    })) {
      expect(
        (await all(search)).map(({ type }) => type),
        search,
      ).to.deep.equal(types);
    }
    expect((await all('acme'))[0]).to.include({ softwareName: 'Acme Payroll', orgName: 'Société Générale' });
  });

  it("finds by name the calls with a deleted client's id, or with the software's", async () => {
    const bank = await startBank({ config: { adapter: open() } });
    const { tpp, client, id } = await bank.onboard({}, await enrol({ org_name: 'Acme' }));
    await bank.applications.delete(id);
    for (const client_id of [id, 'another', tpp.softwareId])
      expectStatus(await bank.token(tpp, { ...client, client_id }), 401);
    await bank.dcr.close();
    const { items } = await bank.dcr.history.list({ search: 'acme', refusals: true });
    expect(items.map(({ claimedClientId }) => claimedClientId)).to.deep.equal([tpp.softwareId, id]);
  });

  it('finds the events of each application that the list finds, also those with no such name or number', async () => {
    const adapter = open();
    const { emit, all, applications } = instance(adapter);
    const ids = { softwareId: 'the-software-id', orgId: 'the-firm-id', environment: 'sandbox' };
    const client = storedClient({ id: 'the-client-id', ...ids, name: 'Moneybox', claims: numbered('765432') });
    await put(ownStore(adapter).registry, client);
    await emit(
      change('s', { ...ids, clientId: 'the-client-id', softwareName: 'Old name' }),
      stranger('t', 'certificate', { claimedClientId: 'the-client-id' }),
      { type: 'suspended', ...TPP, ...ids, clientId: 'a-sibling' },
      { type: 'resumed', ...TPP, orgId: ids.orgId, environment: 'sandbox' },
      change('another'),
    );
    for (const search of [
      '765432',
      'FRN 765432',
      'PSDGB-FCA-765432',
      'the-clie',
      'the-soft',
      'the-firm',
      'neyb',
      ids.softwareId,
      ids.orgId,
    ]) {
      expect((await applications.list({ search })).items, search).to.have.length(1);
      expect(
        (await all(search)).map(({ type }) => type),
        search,
      ).to.deep.equal(['resumed', 'suspended', 'refused', 'updated']);
    }
    expect(await all('765433')).to.deep.equal([]);
  });

  it('pages through matches by id and by name together, and through refusals alone', async () => {
    const { emit, history } = instance(open());
    const kinds = [
      (rest) => change('s', { orgName: 'Acme', ...rest }),
      (rest) => proved('t', { interactionId: 'acme', ...rest }),
      (rest) => proved('u', { softwareName: 'Acme', interactionId: 'acme', ...rest }),
    ];
    await emit(
      ...times(9, (n) => [
        kinds[n % 3]({ description: n }),
        ...times(20, () => change('v', { orgName: 'Acmo' })),
      ]).flat(),
    );
    for (const [query, expected] of [
      [{ search: 'acme' }, [8, 7, 6, 5, 4, 3, 2, 1, 0]],
      [{ search: 'acme', refusals: true }, [8, 7, 5, 4, 2, 1]],
      [{ refusals: true }, [8, 7, 5, 4, 2, 1]],
      [{ search: 'acme', filter: ({ description }) => description % 4 === 0 }, [8, 4, 0]],
    ]) {
      const pages = [];
      do pages.push(await history.list({ ...query, limit: 2, cursor: pages.at(-1)?.cursor }));
      while (pages.at(-1).cursor);
      expect(pages.flatMap(({ items }) => items.map(({ description }) => description))).to.deep.equal(expected);
      expect(pages).to.have.length(Math.ceil(expected.length / 2));
    }
  });

  it("gives a client's id the suspensions of its software and its firm during its life", async () => {
    const bank = await startBank({ config: { adapter: open() } });
    const sibling = await bank.onboard();
    const { softwareId, orgId } = sibling.tpp;
    const { applications, history } = bank.dcr;
    async function pause(target, reason) {
      await applications.suspend(target, { reason });
      await applications.resume(target);
    }
    await pause(sibling.id, 'before');
    travel(2);
    const { id } = await bank.onboard({}, sibling.tpp);
    await pause(sibling.id, 'sibling');
    await pause({ softwareId, environment: 'production' }, 'elsewhere');
    await pause({ orgId, environment: 'sandbox' }, 'firm');
    const reasons = async () => (await history.list({ search: id })).items.flatMap(({ reason }) => reason ?? []);
    expect(await reasons()).to.deep.equal(['firm', 'sibling']);
    await applications.delete(id);
    travel(2);
    await pause(sibling.id, 'after');
    expect(await reasons()).to.deep.equal(['firm', 'sibling']);
  });

  it('pages newest first, through all shares, while events arrive', async () => {
    const { emit, history } = instance(open());
    await emit(...times(6, (status) => (status % 2 ? change : proved)('s', { status })));
    for (const search of [undefined, 's']) {
      const first = await history.list({ search, limit: 3 });
      await emit(change('late', { status: 9 }));
      const second = await history.list({ search, limit: 3, cursor: first.cursor });
      expect([...first.items, ...second.items].map(({ status }) => status)).to.deep.equal([5, 4, 3, 2, 1, 0]);
      expect(second).to.not.have.property('cursor');
    }
  });

  it('keeps the newest of each share, and maxEvents in all, whichever instance wrote them', async () => {
    const instances = [instance(open(), 100), instance(open(), 100)];
    const kinds = {
      changes: [40, (n) => change(`s${n}`)],
      tpps: [40, (n) => proved(`s${n}`)],
      certified: [10, (n) => stranger(`t${n}`, 'listing')],
      minted: [10, (n) => stranger(`t${n}`, 'certificate')],
    };
    for (const [kind, [, make]] of Object.entries(kinds))
      await Promise.all(times(90, (n) => instances[n % 2].emit({ ...make(n), interactionId: kind, description: n })));
    expect(await instances[0].all()).to.have.length(100);
    for (const [kind, [size]] of Object.entries(kinds)) {
      const kept = (await instances[0].all(kind)).map(({ description }) => description);
      expect(kept, kind).to.deep.equal(times(size, (n) => 89 - n));
    }
    expect(await instances[0].all('s0')).to.deep.equal([]);
  });

  it('lets no caller fill a share', async () => {
    const { emit, all } = instance(open(), 100);
    await emit(change('quiet'), proved('quiet'), stranger('quiet', 'listing', { interactionId: 'quiet' }));
    for (const make of [change, proved, (name, rest) => stranger(name, 'listing', rest)])
      await emit(...times(300, () => make('noisy', { interactionId: 'noisy' })));
    expect(await all('quiet')).to.have.length(3);
    expect(await all('noisy')).to.have.length(10 + 10 + 5);
  });

  it("lets no link in a browser push out a TPP's own calls, or another TPP's link", async () => {
    const { emit, all } = instance(open(), 100);
    const quiet = { interactionId: 'quiet' };
    const browser = { endpoint: 'authorization', interactionId: 'noisy' };
    const unsigned = (claimedClientId, rest) => ({ type: 'client_refused', ...TPP, claimedClientId, ...rest });
    await emit(
      proved('s', quiet),
      unsigned('s', quiet),
      proved('t', { ...browser, ...quiet }),
      unsigned('t', { ...browser, ...quiet }),
    );
    await emit(...times(300, () => [proved('s', browser), unsigned('s', browser)]).flat(), unsigned('s', quiet));
    expect([(await all('quiet')).length, (await all('noisy')).length]).to.deep.equal([5, 5 + 5]);
  });

  it('shrinks to a lower maxEvents, down to 1', async () => {
    await instance(open()).emit(...times(30, (n) => change(`s${n}`)), proved('p'));
    const { emit, all } = instance(open(), 1);
    await emit(change('last'), proved('q'));
    expect((await all()).map(({ softwareId }) => softwareId)).to.deep.equal(['last']);
  });

  it('stores an event once where the reply to its write was lost', async () => {
    const adapter = open();
    const { events } = ownStore(adapter);
    const append = events.append.bind(events);
    events.append = async (...args) => {
      await append(...args);
      events.append = append;
      throw new Error('lost');
    };
    const { emit, all } = instance(adapter);
    await emit(change('s'), change('t'));
    expect(await all()).to.have.length(2);
  });

  it("keeps no refusal of a deleted client, whichever instance's write comes last", async () => {
    const adapter = open();
    const [one, other] = [instance(adapter), instance(open())];
    for (const id of ['a', 'b']) await put(ownStore(adapter).registry, storedClient({ id, softwareId: id }));
    await other.applications.delete('a');
    await other.close();
    await one.emit(proved('a'), proved('b'));
    const kept = await Promise.all(['a', 'b'].map((id) => ownStore(adapter).values.get(`history:refusal:${id}`)));
    expect(kept.map(Boolean)).to.deep.equal([false, true]);
  });

  it('remembers the latest proved refusal and the suspension after they have left the list', async () => {
    const adapter = open();
    const { emit, all, applications, history } = instance(adapter, 10);
    for (const id of ['a', 'sibling']) await put(ownStore(adapter).registry, storedClient({ id, softwareId: 'a' }));
    expect(await history.latest('a')).to.deep.equal({});
    await emit(proved('a', { error: 'first' }), proved('a', { error: 'second' }));
    await emit(stranger('t', 'listing', { claimedClientId: 'a' }), stranger('t', 'listing', { softwareId: 'a' }));
    await applications.suspend('sibling', { operator: 'ann', reason: 'Fraud' });
    await eventually(async () => expect(await history.latest('a')).to.have.property('suspension'));
    await emit(...times(9, (n) => [change(`s${n}`), proved(`s${n}`), stranger(`t${n}`, 'listing')]).flat());
    expect(await all('a')).to.deep.equal([]);

    const { refusal, suspension } = await instance(open()).history.latest('a');
    expect(refusal).to.include({ error: 'second' });
    expect(suspension).to.deep.include({ actor: { kind: 'bank', name: 'ann' }, reason: 'Fraud' });

    await applications.resume('a');
    await applications.delete('a');
    expect(await history.latest('a')).to.deep.equal({});
    // The same id again, and a suspension that made no event.
    await put(ownStore(adapter).registry, storedClient({ id: 'a' }));
    await setSuspended(ownStore(adapter).registry, 'sandbox:a');
    await eventually(async () => expect(await history.latest('a')).to.deep.equal({}));
  });
});

describe('history', () => {
  it("counts a replayed statement and self-made certificates as strangers'", async () => {
    const bank = await startBank({ options: { history: { maxEvents: 20 } } });
    const [victim, thief] = [await enrol(), await enrol()];
    expectStatus(await bank.register(victim, { aud: 'wrong' }), 400);
    for (let n = 0; n < 10; n++) expectStatus(await bank.register(using(victim, thief.transport)), 401);
    for (let n = 0; n < 4; n++) {
      const minted = await issue({ subject: `CN=${n}`, kind: 'transport' });
      expectStatus(await bank.register(using(victim, minted)), 401);
    }
    const checks = async () => (await bank.dcr.history.list()).items.map(({ check }) => check);
    await eventually(async () =>
      expect(await checks()).to.deep.equal(['certificate', 'certificate', 'listing', 'claims']),
    );
  });

  it("writes strangers' refusals at a limited rate, and TPPs' all", async () => {
    const { emit, all } = instance(memoryAdapter());
    const flood = () => times(500, (n) => stranger(`t${n}`, undefined, { status: 429, interactionId: 'minted' }));
    await emit(
      ...times(500, () => stranger('one', 'certificate', { interactionId: 'one' })),
      ...flood(),
      stranger('real', 'listing', { interactionId: 'real' }),
      ...times(500, () => proved('tpp')),
    );
    const counts = () => Promise.all(['one', 'minted', 'real', 'tpp'].map(async (id) => (await all(id)).length));
    expect(await counts()).to.deep.equal([20, 80, 1, 500]);
    travel(10);
    await emit(...flood());
    expect(await counts()).to.deep.equal([20, 180, 1, 500]);
  });

  it('holds a bounded number of events while the store hangs, and stores them afterwards', async () => {
    const adapter = memoryAdapter();
    const { events } = ownStore(adapter);
    const append = events.append.bind(events);
    let wake;
    const woken = new Promise((resolve) => {
      wake = resolve;
    });
    let written = 0;
    events.append = async (batch) => {
      await woken;
      written += batch.length;
      return append(batch);
    };
    const { audit, emit, all } = instance(adapter);
    const warnings = await warningsOf(() => {
      for (let n = 0; n < 3000; n++) audit(proved('noisy'));
      audit(proved('quiet'));
      for (let n = 0; n < 12_000; n++) audit(proved(`s${n % 100}`));
      audit(change('quiet'));
    });
    expect(warnings.filter((warning) => warning.includes('history'))).to.have.length(1);
    wake();
    await emit();
    expect(written).to.equal(10_001);
    expect(await all('quiet')).to.have.length(2);
  });

  it('writes the other shares and the other latest events while the store refuses one', async () => {
    const adapter = memoryAdapter();
    const { events, values } = ownStore(adapter);
    const [append, advance] = [events.append.bind(events), values.advance.bind(values)];
    const refuse = () => Promise.reject(new Error('locked'));
    events.append = (batch) => (batch[0].share === 'changes' ? refuse() : append(batch));
    values.advance = (key, ...rest) => (key.endsWith(':a') ? refuse() : advance(key, ...rest));
    await put(ownStore(adapter).registry, storedClient({ id: 'b', softwareId: 'b' }));
    const { audit, all, history } = instance(adapter);
    for (const event of [change('a'), proved('a'), proved('b')]) audit(event);
    await eventually(async () => expect(await history.latest('b')).to.have.property('refusal'), 3000);
    expect(await all()).to.have.length(2);
    Object.assign(events, { append });
    Object.assign(values, { advance });
  });

  for (const [name, append] of [
    ['fails', () => Promise.reject(new Error('down'))],
    ['hangs', () => new Promise(() => {})],
  ]) {
    it(`changes no call when its write ${name}`, async () => {
      const adapter = memoryAdapter();
      ownStore(adapter).events.append = append;
      const bank = await startBank({ config: { adapter } });
      const app = await bank.onboard();
      expectStatus(await app.takeToken({ scope: 'unknown' }), 400);
      expectStatus(await app.remove(), 204);
      expect(bank.events).to.have.length(3);
    });
  }

  it('trims after changes, which hold their own events', async () => {
    const bank = await startBank({ options: { history: { maxEvents: 20 } } });
    for (let n = 0; n < 30; n++) await bank.applications.suspend({ softwareId: `s${n}`, environment: 'sandbox' });
    await bank.dcr.close();
    expect((await bank.dcr.history.list()).items).to.have.length(8);
  });

  it("has an update by the host's own code", async () => {
    const bank = await startBank();
    const { id } = await bank.onboard();
    const clients = bank.provider.Client.adapter;
    await clients.upsert(id, { ...(await clients.find(id)), client_name: 'Renamed' });
    expect((await bank.dcr.history.list()).items[0]).to.deep.include({ type: 'updated', actor: { kind: 'bank' } });
  });

  it('is not changed by a listener, and needs none', async () => {
    for (const onAudit of [undefined, (event) => Object.assign(event.actor, { kind: 'changed' })]) {
      const bank = await startBank({ options: { onAudit } });
      await bank.onboard();
      expect((await bank.dcr.history.list()).items.map(({ actor }) => actor)).to.deep.equal([TPP.actor]);
    }
  });

  it('keeps nothing when it is off', async () => {
    const bank = await startBank({ options: { history: false } });
    const { id } = await bank.onboard();
    await bank.applications.suspend(id);
    expect(bank.events).to.have.length(2);
    expect(await bank.dcr.history.list()).to.deep.equal({ items: [] });
    expect(await bank.dcr.history.latest(id)).to.have.all.keys('suspension');
  });

  it('names a wrong query', async () => {
    const own = instance(memoryAdapter()).history;
    for (const query of [
      { limit: 0 },
      { limit: '5' },
      { cursor: '12' },
      { search: 5 },
      { refusals: 'yes' },
      { filter: 'a' },
    ])
      expect((await rejection(own.list(query))).message).to.include(Object.keys(query)[0]);
    for (const query of ['an id', null]) expect((await rejection(own.list(query))).message).to.include('{ search }');
  });
});
