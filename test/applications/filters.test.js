import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { noteCertificate } from '../../src/applications/last-certificate.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { ids, numbered, put, remove, setSuspended, storedClient } from '../support/records.js';
import { withCertificate } from '../support/world.js';
import { onEveryStore } from './stores.js';

const DAY = 86_400;
const inDays = (days) => new Date(Date.now() + days * DAY * 1000);
const ending = (days) => ({ subject: 'CN=é "a"', thumbprint: `in-${days}`, expiresAt: now() + days * DAY });

onEveryStore('the list', (open) => {
  let registry;
  let applications;
  beforeEach(async () => {
    ({ registry } = ownStore(open()));
    ({ applications } = await startBank({ config: { adapter: open() } }));
  });
  async function seed(clients) {
    for (const { days, suspended, ...rest } of clients) {
      const client = storedClient(rest);
      await put(registry, client);
      if (days !== undefined) await registry.setCertificate(client.client_id, ending(days));
      if (suspended) await setSuspended(registry, `sandbox:${client.software_id}`);
    }
  }
  const found = async (query) => ids(await applications.list(query));

  it('ignores accents, and finds an id by its first 8 or more characters', async () => {
    await seed([
      { id: 'Client-0001-a', softwareId: 'Software0001', name: 'Café Crème', orgName: 'Société Générale' },
      { id: 'client-0002-b', softwareId: 'Software0002', name: 'Cafe\u0301 Ørsted', orgName: 'Łódź İş' },
      { id: 'third-0003-c', softwareId: 'Other0003', name: 'Plain cafe 5%', orgName: 'O’Neill_1' },
      { id: 'fourth-0004', softwareId: 'Fourth', name: 'Nothing', orgName: 'Ascii' },
    ]);
    const [first, second, third] = ['Client-0001-a', 'client-0002-b', 'third-0003-c'];
    for (const [search, expected] of Object.entries({
      cafe: [third, second, first],
      CAFÉ: [third, second, first],
      'societe generale': [first],
      orsted: [second],
      'gener cafe': [first],
      'ener cafe': [],
      'lodz is': [second],
      "o'neill": [third],
      nöthing: ['fourth-0004'],
      'FOURTH-0': ['fourth-0004'],
      'fourth-': [],
      'client-0': [second, first],
      'CLIENT-0001': [first],
      software: [second, first],
      softwar: [],
      ware0001: [],
      'ient-0001-a': [],
      sandbox: [],
      '%': [third],
      _: [third],
    })) {
      expect(await found({ search }), search).to.deep.equal(expected);
    }
  });

  it('filters by status and by the end of the certificate, with a search too', async () => {
    await seed([
      { id: 'ended', days: -1 },
      { id: 'soon', days: 29, name: 'Acme' },
      { id: 'stopped', days: 10, suspended: true },
      { id: 'later', days: 31, name: 'Acme' },
      { id: 'unused', suspended: true, name: 'Acme' },
    ]);
    for (const [query, expected] of [
      [{ status: 'suspended' }, ['unused', 'stopped']],
      [{ status: 'active' }, ['later', 'soon', 'ended']],
      [{ expiringBefore: inDays(30) }, ['ended', 'stopped', 'soon']],
      [{ expiringBefore: inDays(0) }, ['ended']],
      [{ expiringBefore: inDays(1e7) }, ['ended', 'stopped', 'soon', 'later']],
      [{ expiringBefore: inDays(30), status: 'active', search: 'acme' }, ['soon']],
      [{ status: 'active', search: 'stopped' }, []],
      [{ expiringBefore: inDays(30), search: 'later' }, []],
    ]) {
      expect(await found(query), JSON.stringify(query)).to.deep.equal(expected);
    }
  });

  it('finds a firm by its FCA number, however that is written', async () => {
    await seed([
      { id: 'plain', claims: numbered('765432') },
      { id: 'long', claims: numbered('PSDGB-FCA-765432') },
      { id: 'typed', claims: numbered(765432) },
      { id: 'other', claims: numbered('7654321') },
      { id: 'foreign', claims: numbered('C58301') },
      { id: 'named', name: 'Pay 765432' },
    ]);
    expect(await found({ search: ' 765432 ' })).to.deep.equal(['named', 'typed', 'long', 'plain']);
    for (const search of ['FRN 765432', 'fca: 765432', 'PSDGB-FCA-765432'])
      expect(await found({ search }), search).to.deep.equal(['typed', 'long', 'plain']);
    expect([await found({ search: 'c58301' }), await found({ search: '76543' })]).to.deep.equal([
      ['foreign'],
      ['named'],
    ]);
  });

  it('gives the soonest certificate first with expiringBefore, in pages, with their total', async () => {
    const days = [7, 2, -1, 40, 2, 9, undefined, 2];
    await seed(days.map((each, n) => ({ id: `c${n}`, days: each, orgId: n % 2 ? 'odd' : 'even' })));
    const { certificate } = await registry.find('c1');
    for (const id of ['c4', 'c7']) await registry.setCertificate(id, certificate);
    await applications.suspend({ orgId: 'even', environment: 'sandbox' });
    const { expiresAt } = (await applications.get('c3')).certificate;
    for (const [query, expected] of [
      [
        {},
        [
          ['c2', 'c7'],
          ['c4', 'c1'],
          ['c0', 'c5'],
        ],
      ],
      [
        { expiringBefore: new Date(expiresAt.getTime() + 1), orgId: 'odd' },
        [
          ['c7', 'c1'],
          ['c5', 'c3'],
        ],
      ],
      [{ status: 'active' }, [['c7', 'c1'], ['c5']]],
      [{ status: 'suspended', expiringBefore: inDays(3) }, [['c2', 'c4']]],
      [{ search: 'c5' }, [['c5']]],
    ]) {
      const pages = [];
      do {
        pages.push(
          await applications.list({ expiringBefore: expiresAt, ...query, limit: 2, cursor: pages.at(-1)?.cursor }),
        );
      } while (pages.at(-1).cursor);
      expect(pages.map(ids), JSON.stringify(query)).to.deep.equal(expected);
      for (const { total } of pages) expect(total).to.equal(expected.flat().length);
    }
  });

  it('fills each page, however many it must pass over', async () => {
    const needle = (id, days) => ({ id, name: 'Nëedle', days, suspended: true });
    await seed([needle('a', 4), needle('b', 3)]);
    await Promise.all(Array.from({ length: 10 }, () => seed(Array(230).fill({}))));
    await seed([needle('c', 2), ...Array(30).fill({}), needle('d', 1)]);
    for (const query of [{ search: 'needle' }, { status: 'suspended' }, { expiringBefore: inDays(9) }]) {
      const first = await applications.list({ ...query, limit: 3 });
      const second = await applications.list({ ...query, limit: 1, cursor: first.cursor });
      expect([ids(first), ids(second), second.cursor]).to.deep.equal([[...'dcb'], ['a'], undefined]);
    }
    const active = [];
    let cursor;
    do {
      const page = await applications.list({ status: 'active', limit: 5000, cursor });
      active.push(ids(page));
      ({ cursor } = page);
    } while (cursor);
    expect(active.map(({ length }) => length)).to.deep.equal([1000, 1000, 330]);
    expect(new Set(active.flat()).size).to.equal(2330);
  });

  it('fills a page by expiry where clients go between the list and their reads', async () => {
    await seed([1, 2, 3, 4, 5].map((days) => ({ id: `c${days}`, days })));
    const adapter = open();
    const own = ownStore(adapter).registry;
    const find = own.find.bind(own);
    own.find = (id) => (['c1', 'c2'].includes(id) ? Promise.resolve(undefined) : find(id));
    const { applications } = await startBank({ config: { adapter } });
    const page = await applications.list({ expiringBefore: new Date(4e12), limit: 2 });
    expect([ids(page), Boolean(page.cursor)]).to.deep.equal([['c3', 'c4'], true]);
  });

  it('keeps a certificate beside its client, through an update and no longer than the client', async () => {
    const [client, certificate] = [storedClient({ id: 'a' }), ending(5)];
    await registry.setCertificate('a', certificate);
    await put(registry, client);
    expect(await applications.get('a')).to.not.have.property('certificate');
    await registry.setCertificate('a', certificate);
    expect(await registry.find('a')).to.deep.equal({ payload: client, suspended: false, certificate });
    await put(registry, storedClient({ id: 'a' }));
    expect((await applications.list()).items[0].certificate).to.deep.equal({
      ...certificate,
      expiresAt: new Date(certificate.expiresAt * 1000),
    });
    await remove(registry, 'a');
    await registry.setCertificate('a', certificate);
    await put(registry, client);
    expect(await applications.get('a')).to.not.have.property('certificate');
  });
});

describe('the filters', () => {
  it('name a wrong value, as suspend does', async () => {
    const bank = await startBank();
    for (const query of [
      { status: 'Active' },
      ...[5, ''].flatMap((id) => [{ orgId: id }, { softwareId: id }]),
      ...['2027-01-01', new Date(Number.NaN)].map((expiringBefore) => ({ expiringBefore })),
      { cursor: '12', expiringBefore: new Date() },
      ...[30, 0].map((days) => ({ expiringWithinDays: days })),
    ])
      expect((await rejection(bank.applications.list(query))).message).to.include(Object.keys(query)[0]);
    const { id } = await bank.onboard();
    expect((await rejection(bank.applications.suspend(id, { reason: 5 }))).message).to.include('reason is 5');
    expect(await bank.applications.get(id)).to.include({ status: 'active' });
  });
});

describe('the last certificate', () => {
  const PAUSE_MS = 20;
  const [A, B] = ['a', 'b'].map((thumbprint) => ({ thumbprint, subject: [], issuer: [], notAfter: 1 }));
  let registry;
  let writes;
  const use = async (certificate) =>
    noteCertificate({ registry, tokenCertificates: { keep() {} } }, await registry.find('id'), [certificate], PAUSE_MS);
  const becomes = (certificate) =>
    eventually(async () => expect((await registry.find('id')).certificate.thumbprint).to.equal(certificate.thumbprint));
  beforeEach(async () => {
    ({ registry } = ownStore(memoryAdapter()));
    await put(registry, storedClient({ id: 'id' }));
    const write = registry.setCertificate.bind(registry);
    writes = [];
    registry.setCertificate = (clientId, certificate) => {
      writes.push(certificate.thumbprint);
      return write(clientId, certificate);
    };
  });

  it('is written only when it changes', async () => {
    for (const certificate of [A, A, B, A]) await use(certificate);
    await sleep(2 * PAUSE_MS);
    await use(A);
    expect(writes).to.deep.equal(['a']);
  });

  it('is the later of two that are used in turn, with few writes', async () => {
    for (let n = 0; n < 100; n++) await use(n % 2 ? B : A);
    await becomes(B);
    expect(writes).to.deep.equal(['a', 'b']);
  });

  it("is written again after another instance's write, and after a failure", async () => {
    await use(A);
    await registry.setCertificate('id', { thumbprint: 'b' });
    await use(A);
    await becomes(A);
    const write = registry.setCertificate;
    registry.setCertificate = async () => {
      registry.setCertificate = write;
      throw new Error('down');
    };
    await eventually(async () => {
      await use(B);
      expect(writes.at(-1)).to.equal('b');
    });
  });

  for (const [name, settings] of Object.entries({
    'our adapter': () => ({}),
    "a store beside the host's adapter": () => ({
      options: { store: memoryAdapter() },
      config: { adapter: hostAdapter() },
    }),
    'a wrapped adapter': (inside = memoryAdapter()) => ({ config: { adapter: (model) => ({ ...inside(model) }) } }),
  })) {
    it(`follows a TPP's calls, with ${name}`, async () => {
      const bank = await startBank(settings());
      const { tpp, id, client } = await bank.onboard();
      const certificate = async () => (await bank.applications.get(id)).certificate;
      await eventually(async () => expect(await certificate()).to.include({ thumbprint: bank.events[0].thumbprint }));
      expectStatus(await bank.token(await withCertificate(tpp), client), 200);
      await eventually(async () => expect((await certificate()).subject).to.equal('CN=other,O=Example Ltd,C=GB'));
      expect((await certificate()).expiresAt).to.be.above(new Date());
    });
  }

  it('does not follow a call that is refused', async () => {
    const bank = await startBank();
    const { tpp, id, client } = await bank.onboard();
    expectStatus(
      await bank.token(await withCertificate(tpp), client, { client_assertion: await tpp.clientAssertion(id, 'x') }),
      401,
    );
    await bank.dcr.close();
    expect((await bank.applications.get(id)).certificate.subject).to.equal(tpp.transport.subject);
  });
});

describe("an application's licence", () => {
  it('is the last answer of any instance, and asks nobody', async () => {
    const store = memoryAdapter();
    let answer = { active: true };
    const bank = await startBank({ options: { store, licence: { check: () => answer } } });
    const other = await startBank({ options: { store, licence: { check: () => expect.fail('asked') } } });
    const app = await bank.onboard();
    answer = { active: false, reason: 'Withdrawn' };
    travel(301);
    expectStatus(await app.takeToken(), 401);
    expect((await other.applications.list()).items[0].licence).to.deep.equal(answer);
    expect(await (await startBank({ options: { store } })).applications.get(app.id)).to.not.have.property('licence');
  });
});
