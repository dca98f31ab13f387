import { bodyParser } from '@koa/bodyparser';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startBank } from '../support/bank.js';
import { byTls, expectStatus, send } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { now, resetClock, travel } from '../support/clock.js';
import { readPage, serveConsole } from '../support/console.js';
import { numbered, put, storedClient } from '../support/records.js';
import { enrol, using, withCertificate, withHeaders } from '../support/world.js';

describe("the console's pages", () => {
  let bank;
  let url;
  let store;
  async function start(options, inFront) {
    const adapter = memoryAdapter();
    store = ownStore(adapter);
    bank = await startBank({ options, config: { adapter } });
    url = await serveConsole(bank.dcr, { inFront });
  }
  async function seed(given, days) {
    const client = storedClient(given);
    await put(store.registry, client);
    if (days === undefined) return;
    await store.registry.setCertificate(client.client_id, {
      subject: 'CN=a',
      thumbprint: 't',
      expiresAt: now() + Math.round(days * 86_400),
    });
  }
  const read = (query = '') => readPage(url + query);
  const suspend = (id, body) =>
    send(globalThis, `${url}?id=${id}&action=suspend`, {
      method: 'POST',
      headers: { origin: new URL(url).origin },
      body: new URLSearchParams(`seen=none&${new URLSearchParams(body)}`),
    });
  const top = async (id) => (await read(`?id=${id}`)).split('Overview')[0];
  /** Moves the clock on to the next time that it is this hour in UTC. */
  const travelTo = (hour) => travel((hour * 3600 - (now() % 86_400) + 86_400) % 86_400);
  beforeEach(() => start());

  it('list the client id, the registration and the certificate, and filter by both', async () => {
    travelTo(12);
    await seed({ id: 'ends-soon' }, 5);
    await seed({ id: 'has-ended' }, -1);
    await seed({ id: 'is-stopped' }, 400);
    await bank.applications.suspend('is-stopped');
    expect(await read())
      .to.match(/ends-soon.*Active.*2023-11-14 22:13:20 UTC.*In 5 days/)
      .and.match(/has-ended.*?Ended/);
    expect(await read('?status=suspended&expiringWithinDays='))
      .to.include('is-stopped')
      .and.not.include('ends-soon');
    expect(await read('?expiringWithinDays=30'))
      .to.include('ends-soon')
      .and.not.include('is-stopped');
  });

  it("put a proved refusal at the top, and mark a stranger's claim as unproved", async () => {
    const app = await bank.onboard();
    const stranger = using(app.tpp, (await enrol()).transport);
    expectStatus(await bank.token(stranger, app.client), 401);
    await eventually(async () => expect(await read(`?id=${app.id}`)).to.include(`Unproved Client ${app.id}`));
    expect(await read(`?id=${app.id}`)).to.not.include('Latest refusal');

    expectStatus(await app.takeToken({ scope: 'account' }), 400);
    expectStatus(await bank.token(stranger, app.client), 401);
    await eventually(async () => {
      expect((await read(`?id=${app.id}`)).split('Overview')[0]).to.match(/Latest refusal.*400 invalid_scope/);
    });
  });

  it("show a call with the software's id for the client's, and none that only has it for an interaction id", async () => {
    const [app, other] = [await bank.onboard(byTls), await bank.onboard()];
    const posing = withHeaders(using(other.tpp, {}), { 'x-fapi-interaction-id': app.tpp.softwareId });
    expectStatus(await bank.token(posing, other.client), 401);
    await eventually(async () => expect(await top(other.id)).to.include('Unproved'));
    expect(await read(`?id=${app.id}`)).to.not.include('Refused');

    expectStatus(await bank.token(app.tpp, { ...app.client, client_id: app.tpp.softwareId }), 401);
    await eventually(async () => expect(await top(app.id)).to.match(/Unproved.*No client/));
  });

  it("give a refused newcomer's organisation id, by which its firm can be suspended", async () => {
    const newcomer = await enrol({ org_name: 'Acme' });
    expectStatus(await bank.register(newcomer, { aud: 'wrong' }), 400);
    expect(await read('?view=history&search=acme')).to.include(`Firm ${newcomer.orgId}`);
  });

  it('drop the refusal of a suspension once it is lifted, and point to a newer one as unproved', async () => {
    const app = await bank.onboard();
    await bank.applications.suspend(app.id);
    expectStatus(await app.takeToken(), 401);
    await eventually(async () => expect(await top(app.id)).to.match(/Latest refusal.*has suspended/));
    await bank.applications.resume(app.id);
    expect(await top(app.id)).to.not.match(/refus/i);

    const expired = await app.tpp.withCertificate({ expiresAt: new Date(Date.now() - 3_600_000) });
    expectStatus(await bank.token(expired, app.client), 401);
    await eventually(async () => expect(await top(app.id)).to.match(/Unproved.*refused.*expired/));
    expect(await top(app.id)).to.not.match(/Latest refusal|has suspended/);

    travel(1);
    expectStatus(await app.takeToken({ scope: 'account' }), 400);
    await eventually(async () =>
      expect(await top(app.id))
        .to.include('Latest refusal')
        .and.not.include('Unproved'),
    );
  });

  it('drop the refusal of a subject once it is changed, and of a licence once it is back', async () => {
    let answer = { active: true };
    await start({ licence: { check: () => answer } });
    const app = await bank.onboard(byTls);
    const renewed = await withCertificate(app.tpp);
    // Once a clock has been set back a little, events share one millisecond until it has caught up.
    travel(0.9);
    await bank.applications.resume(app.id);
    resetClock();
    expectStatus(await bank.token(renewed, app.client), 401);
    await eventually(async () => expect(await top(app.id)).to.match(/Latest refusal.*ask the bank/));
    await bank.applications.changeSubject(app.id, 'CN=other,O=Example Ltd,C=GB');
    expect(await top(app.id)).to.not.include('Latest refusal');

    answer = { active: false };
    travel(301);
    expectStatus(await bank.token(renewed, app.client), 401);
    await eventually(async () => expect(await top(app.id)).to.match(/Latest refusal.*no longer authorised/));
    answer = { active: true };
    travel(301);
    expectStatus(await bank.token(renewed, app.client), 200);
    expect(await top(app.id)).to.not.include('Latest refusal');
  });

  it('give the certificates that end soonest first, by the calendar, with a count and a contact', async () => {
    travelTo(23);
    const org_contacts = [
      { type: 'Business', name: 'Business', email: 'sales@tpp.example' },
      { type: 'Technical', name: 'Platform team', email: 'ops@tpp.example', phone: '+442079460000' },
      null,
      { type: 'Technical', name: { toString: 1 } },
    ];
    const HOUR = 1 / 24;
    await seed({ name: 'Tomorrow late' }, 24.9 * HOUR);
    await seed({ name: 'Tonight', claims: { org_contacts } }, HOUR / 2);
    await seed({ name: 'Day after' }, 25.1 * HOUR);
    await seed(
      { name: 'Tomorrow early', claims: { org_contacts: [{ name: 'Technical', email: 'it@tpp.example' }] } },
      2 * HOUR,
    );
    expect(await read('?expiringWithinDays=1'))
      .to.match(
        /3 applications .*Tonight.*TodayPlatform teamops@tpp.example\+442079460000.*Tomorrow early.*In 1 dayit@tpp.*Tomorrow late.*In 1 dayNone/,
      )
      .and.not.match(/Day after|sales@/);
    expect(await read('?expiringWithinDays=0')).to.include('1 application ');
    expect(await read('?expiringWithinDays=1e30')).to.include('4 applications');

    const [heading, ...lines] = (await send(globalThis, `${url}/applications.csv?expiringWithinDays=1`)).text
      .trim()
      .split('\r\n');
    expect(heading).to.match(
      /ends \(UTC\),Days left,Technical contact,Contact email,Contact phone,Certificate issuer$/,
    );
    expect(lines.map((line) => line.replace(/,.*:\d\d,/, ' '))).to.deep.equal([
      "Tonight 0,Platform team,ops@tpp.example,'+442079460000,",
      'Tomorrow early 1,,it@tpp.example,,',
      'Tomorrow late 1,,,,',
    ]);
    expect(await read('/applications.csv')).to.not.include('@tpp.example');
    travel(2400);
    expect(await read('/applications.csv?expiringWithinDays=0')).to.match(/Tonight,.*,ended,/);
  });

  it("show an application's redirect URIs and FCA number, and the suspensions that it shares", async () => {
    const app = await bank.onboard({}, await enrol(numbered('765432')));
    const sibling = await bank.onboard({}, app.tpp);
    await bank.applications.suspend(sibling.id, { reason: 'Through a sibling' });
    await bank.applications.suspend({ orgId: app.tpp.orgId, environment: 'sandbox' }, { reason: 'The whole firm' });
    const [overview, history] = (await read(`?id=${app.id}`)).split('Overview')[1].split(/Recent history|Attributes/);
    expect(overview).to.include('Redirect URIshttps://tpp.example/callback').and.include('765432');
    for (const text of [history, await read(`?view=history&search=${app.id}`)])
      expect(text)
        .to.match(/Firm suspended.*The whole firm.*Through a sibling.*Registered/)
        .and.not.include('Unproved');
  });

  it('find in History what Applications finds', async () => {
    const app = await bank.onboard({}, await enrol({ software_client_name: 'Moneybox', ...numbered('765432') }));
    const other = await bank.onboard();
    for (const search of ['765432', app.id.slice(0, 8), app.tpp.softwareId.slice(0, 8), 'neyb']) {
      for (const view of ['', 'history'])
        expect(await read(`?view=${view}&search=${search}`), `${view} ${search}`)
          .to.include(app.id)
          .and.not.include(other.id);
    }
  });

  it('say which calls are not recorded, where a search of the history finds nothing', async () => {
    const { tpp, client } = await bank.onboard(byTls);
    const headers = { 'x-fapi-interaction-id': 'never-recorded' };
    expectStatus(await bank.token(withHeaders(using(tpp, {}), headers), { ...client, client_id: 'unknown' }), 401);
    expect(await read('?view=history&search=never-recorded')).to.match(/never-recorded.*not recorded.*no certificate/);
  });

  it('show a lost licence and a lost role', async () => {
    let answer = { active: true };
    await start({ licence: { check: () => answer } });
    const app = await bank.onboard();
    answer = { active: true, roles: ['AISP'] };
    travel(301);
    expectStatus(await app.takeToken(), 200);
    expect(await read(`?id=${app.id}`))
      .to.include('Role lost')
      .and.include('no longer has PISP');
    answer = { active: false, reason: 'Withdrawn by the FCA' };
    travel(301);
    expectStatus(await app.takeToken(), 401);
    expect(await read())
      .to.include('Licence lost')
      .and.not.include('Active');
    expect(await read(`?id=${app.id}`)).to.include('Licence lost. Withdrawn by the FCA');
    expect(await read('/applications.csv')).to.include('"active, licence lost"');
  });

  it('take a contact with no type for a technical one wherever its name says so', async () => {
    const desk = { name: 'Business and technical desk', email: 'desk@tpp.example', phone: undefined };
    await seed({ id: 'a', claims: { org_contacts: [{ name: 'Business', email: 'sales@tpp.example' }, desk] } });
    expect(await bank.applications.technicalContacts('a')).to.deep.equal([desk]);
  });

  it('call no application active whose directory has gone', async () => {
    await seed({ id: 'a', claims: { iss: 'Another directory' } });
    await bank.applications.suspend('a');
    await bank.applications.resume('a');
    for (const query of ['', '?id=a&done=resume'])
      expect(await read(query))
        .to.include('Directory gone')
        .and.not.match(/Active|tokens work again/);
    expect(await read('/applications.csv')).to.include('"active, directory gone"');
  });

  it('count the clients that a suspension stops, also where one has the id of its software', async () => {
    for (const id of ['software', 'second', 'third']) await seed({ id, softwareId: 'software' });
    await seed({ id: 'other', softwareId: 'software-2' });
    expect(await read('?id=second&confirm=suspend')).to.include('3 clients');
  });

  for (const [name, inFront] of [['no body parser'], ['a body parser in front', bodyParser()]]) {
    it(`take a reason, and no suspension with a wrong one, with ${name}`, async () => {
      await start({}, inFront);
      await seed({ id: 'a' });
      expectStatus(await suspend('a', { reason: 'x'.repeat(501) }), 400);
      expect(await bank.applications.get('a')).to.include({ status: 'active' });
      expectStatus(await suspend('a', { reason: 'Fraude signalée' }), 303);
      expect(await read('?id=a')).to.match(/Suspended by operator-7 .*Reason: Fraude signalée/);
    });
  }

  it('refuse a form that is too large', async () => {
    await seed({ id: 'a' });
    const response = await suspend('a', { reason: 'Fraud', more: 'x'.repeat(200_000) });
    expectStatus(response, 400);
    expect(response.text).to.include('too large');
  });

  it('refuse a field that comes twice through a body parser', async () => {
    await start({}, bodyParser());
    await seed({ id: 'a' });
    const response = await suspend('a', 'reason=Fraud&reason=Fees');
    expectStatus(response, 400);
    expect(response.text).to.include('one text');
  });

  it('say why there is no history, and still show the application', async () => {
    await seed({ id: 'a', name: 'Acme' });
    store.events.read = () => Promise.reject(new Error('down'));
    expect(await read('?id=a'))
      .to.include('Acme')
      .and.include('cannot be read');

    await start({ history: false });
    expect(await read('?view=history')).to.include('turned off');
  });

  describe('as CSV', () => {
    const download = (query = '') => fetch(`${url}/applications.csv${query}`);
    const linesOf = async (response) =>
      Buffer.from(await response.arrayBuffer())
        .toString()
        .split('\r\n');

    it('have a byte-order mark, and every application that the filters pass', async () => {
      travelTo(12);
      await seed({ id: 'client', softwareId: 'software', name: 'Café "Crème", Ltd' }, 1);
      const { certificate } = await bank.applications.get('client');
      for (let n = 0; n < 450; n++) await seed();
      const response = await download();
      expect(response.headers.get('content-type')).to.equal('text/csv; charset=utf-8');
      const lines = await linesOf(response);
      expect(lines).to.have.length(1 + 451 + 1);
      expect(lines[0]).to.equal(
        '\ufeffName,Organisation,Client id,Software id,Organisation id,Status,Registered (UTC),Certificate ends (UTC),Certificate issuer',
      );
      const ends = certificate.expiresAt.toISOString().slice(0, 19).replace('T', ' ');
      expect((await linesOf(await download('?expiringWithinDays=2'))).slice(1)).to.deep.equal([
        `"Café ""Crème"", Ltd",Org,client,software,org,active,2023-11-14 22:13:20,${ends},1,,,,`,
        '',
      ]);
    });

    it('have no cell that runs as a formula, or that Excel would round', async () => {
      const cells = {
        '=1+1': "'=1+1",
        '+1': "'+1",
        '-1': "'-1",
        '@SUM(A1)': "'@SUM(A1)",
        '\t=1': "' =1",
        '＝1': "'＝1",
        'a;=1': `"a;'=1"`,
        'a\r\n=1': 'a =1',
        '0015800001': "'0015800001",
      };
      for (const name of Object.keys(cells).reverse()) await seed({ name });
      const names = (await linesOf(await download())).slice(1, -1).map((line) => line.split(',')[0]);
      expect(names).to.deep.equal(Object.values(cells));
    });

    it('break off, and do not pass for whole, when the store fails on the way', async () => {
      for (let n = 0; n < 450; n++) await seed();
      const list = store.registry.list.bind(store.registry);
      store.registry.list = (before, ...rest) => (before ? Promise.reject(new Error('down')) : list(before, ...rest));
      expect(await rejection(download().then((response) => response.text()))).to.be.an('error');
    });
  });
});
