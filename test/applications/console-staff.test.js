import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectStatus } from '../support/calls.js';
import { startChromium } from '../support/chromium.js';
import { eventually } from '../support/cleanup.js';
import { serveConsole } from '../support/console.js';
import { needs } from '../support/programs.js';
import { numbered } from '../support/records.js';
import { enrol, using, withCertificate } from '../support/world.js';

const WIDTH = 360;

describe('two operators in Chromium, at phone width', () => {
  let browser, bank, app, firm, ann, bob, cleanUps;
  const pages = [];
  before(async function () {
    needs(this, 'chromium');
    browser = await startChromium();
    for (let n = 0; n < 2; n++) pages.push(await browser.newPage({ viewport: { width: WIDTH, height: 740 } }));
  });
  after(() => browser?.close());

  /** Every step is taken by keyboard, and every page that it leads to must fit. */
  async function operator(name, page) {
    const url = await serveConsole(bank.dcr, { authorize: () => name });
    const main = page.locator('main');
    const control = (label) =>
      main.getByRole('button', { name: label, exact: true }).or(main.getByRole('link', { name: label }));
    async function read() {
      expect(await page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(WIDTH);
      return (await main.innerText()).replace(/\s+/g, ' ');
    }
    async function press(label) {
      await Promise.all([page.waitForEvent('load'), control(label).press('Enter')]);
      return read();
    }
    async function open(query = {}) {
      await page.goto(`${url}?${new URLSearchParams(query)}`);
      return read();
    }
    async function begin(label) {
      await open({ id: app.id });
      return press(label);
    }
    async function giveReason(reason, label) {
      await page.getByLabel('Reason').fill(reason);
      return press(label);
    }
    const tick = () => page.getByRole('checkbox').press('Space');
    const rows = () => page.locator('tbody tr').allInnerTexts();
    return { page, control, open, begin, press, giveReason, tick, rows };
  }

  const acme = (more) =>
    enrol({ software_client_name: 'Moneybox', org_name: 'Acme Ltd', ...numbered('765432'), ...more });
  async function start(options) {
    cleanUps = 0;
    bank = await startBank({ options: { beforeDelete: () => cleanUps++, ...options } });
    app = await bank.onboard(byTls, await acme());
    firm = { orgId: app.tpp.orgId, environment: 'sandbox' };
    await withCertificate(app.tpp);
    await withCertificate(app.tpp, { subject: 'CN=third' });
    [ann, bob] = [await operator('ann', pages[0]), await operator('bob', pages[1])];
  }
  beforeEach(() => start());

  async function chooseSubject(who, subject) {
    await who.begin('Change subject…');
    await who.page.getByLabel(subject).press('Space');
    await who.tick();
  }

  it('delete nothing after a colleague has changed its subject, and see that', async () => {
    await ann.begin('Delete…');
    await ann.tick();
    await chooseSubject(bob, 'CN=third');
    await bob.press('Change subject');
    expect(await ann.press('Delete application')).to.match(/Nothing was changed.*by bob.*To CN=third/);
    expect([Boolean(await bank.applications.get(app.id)), cleanUps]).to.deep.equal([true, 0]);
  });

  it('are led to History for a TPP that was deleted or refused', async () => {
    await bank.applications.delete(app.id);
    expectStatus(await bank.register(await acme({ software_client_name: 'Newcomer' }), { aud: 'wrong' }), 400);
    for (const search of ['765432', 'acme & ltd']) {
      expect(await ann.open({ search })).to.include('Nothing matches');
      await ann.press('Search History');
      expect((await ann.rows()).join()).to.match(/Refused.*Newcomer.*Deleted.*Moneybox.*Registered/s);
    }
  });

  it('are led from a name to the refusals that have none', async () => {
    const newcomer = await acme({ software_client_name: 'Newcomer' });
    const expired = await newcomer.withCertificate({ expiresAt: new Date(Date.now() - 3_600_000) });
    const refused = await bank.register(expired);
    expectStatus(await app.takeToken({ scope: 'account' }), 400);
    expect(await ann.open({ view: 'history', search: 'Newcomer' })).to.match(/certificate .* no name/);
    expect(await ann.rows()).to.deep.equal([]);
    await ann.press('refusals with no name');
    await ann.press('Search');
    expect((await ann.rows()).map((row) => row.includes(refused.body.error_description))).to.deep.equal([true]);
  });

  it('cannot suspend by an id or in an environment that would stop nobody, and are told why', async () => {
    async function suspend(id, environment) {
      await ann.open({ view: 'suspensions' });
      await ann.page.getByLabel('Organisation id').fill(id);
      await ann.page.getByLabel('Environment').selectOption(environment);
      return ann.press('Suspend firm…');
    }
    expect(await suspend('765432', 'sandbox')).to.match(new RegExp(`FCA number.*Acme Ltd.*${firm.orgId}`));
    expect(await suspend(firm.orgId, 'production')).to.include("not serve 'production'");
    expect(await suspend(firm.orgId, 'sandbox')).to.include('1 client');
  });

  it('are told, before and after resuming, of the other suspension that still stops a software', async () => {
    const resume = (kind) => ann.page.getByRole('row').filter({ hasText: kind }).getByRole('button');
    for (const [kind, label, says] of [
      ['One software', 'Resume', /still stops.*by bob.*Whole/],
      ['A whole firm', 'Resume firm', /still stops.*Moneybox/],
    ]) {
      await bank.applications.suspend(app.id);
      await bank.applications.suspend(firm, { operator: 'bob', reason: 'Whole' });
      await ann.open({ view: 'suspensions' });
      await Promise.all([ann.page.waitForEvent('load'), resume(kind).press('Enter')]);
      expect((await ann.page.locator('main').innerText()).replace(/\s+/g, ' ')).to.match(says);
      expect(await ann.giveReason('Cleared', label)).to.match(says);
    }
    await bank.applications.suspend(firm);
    expect(await ann.begin('Resume…')).to.include('still stops');
    expect(await ann.giveReason('Cleared', 'Resume')).to.match(/still stops.*its firm/);

    await bank.applications.suspend(app.id);
    await bank.applications.delete(app.id);
    const software = { softwareId: app.tpp.softwareId, environment: 'sandbox' };
    expect(await ann.open({ ...software, confirm: 'resume' }), 'with no client left').to.include('still stops');
    await bank.applications.resume(firm);
    expect(await ann.open({ ...software, confirm: 'resume' })).to.include('No other suspension');
  });

  it('download what the filter shows, without pressing Search', async () => {
    await bank.onboard();
    await bank.applications.suspend(app.id);
    async function download() {
      const [file] = await Promise.all([
        ann.page.waitForEvent('download'),
        ann.control('Download as CSV').press('Enter'),
      ]);
      const lines = readFileSync(await file.path(), 'utf8')
        .trim()
        .split('\r\n');
      return lines.slice(1).map((line) => line.split(',')[0]);
    }
    await ann.open({ search: 'Example' });
    await ann.page.getByLabel('Search applications').fill('Money');
    expect(await download()).to.deep.equal(['Moneybox']);
    await ann.page.getByLabel('Search applications').fill('');
    await ann.page.getByLabel('Status').selectOption('active');
    expect(await download()).to.deep.equal(['Example Budget App']);
  });

  it('see a business contact, labelled, where the statement has no technical one', async () => {
    const business = { type: 'Business', name: 'Business', email: 'sales@tpp.example' };
    const { id } = await bank.onboard(
      {},
      await acme({ org_contacts: [{ type: 'Technical', name: 'Technical' }, business] }),
    );
    for (const query of [{ id }, { expiringWithinDays: 9999 }])
      expect(await ann.open(query)).to.include('Business contact sales@tpp.example');
    expect(await ann.open({ id: app.id }))
      .to.include('technical@tpp.example')
      .and.not.match(/business/i);
    const csv = await fetch(new URL('?download=applications.csv&expiringWithinDays=9999', ann.page.url()));
    expect(await csv.text()).to.include(',Business contact,sales@tpp.example,');
  });

  it("still see a TPP's refusals at /token after a customer has reloaded its broken links", async () => {
    await start({ history: { maxEvents: 200 } });
    const proved = await app.takeToken({ scope: 'account' });
    const unproved = await bank.token(using(app.tpp, {}), app.client);
    for (const claims of [{ scope: 'account' }, { aud: 'wrong' }]) {
      const query = { client_id: app.id, request: await bank.requestObject(app, claims) };
      for (let n = 0; n < 15; n++) expect(await bank.browse(query)).to.have.property('error');
    }
    const descriptions = [proved, unproved].map(({ body }) => body.error_description);
    await eventually(async () => {
      const [top, recent] = (await ann.open({ id: app.id })).split('Recent history');
      for (const text of [top, recent]) for (const description of descriptions) expect(text).to.include(description);
      expect(top).to.match(/Latest refusal Refused at the token.*customer’s browser Refused at the authorization/);
    });
    expect(await ann.open({ view: 'history', search: app.id })).to.include('authorization endpoint');
    await ann.page.getByLabel('Hide customers’ browsers').press('Space');
    await ann.press('Search');
    expect((await ann.rows()).map((row) => /token endpoint|Registered/.exec(row)?.[0])).to.deep.equal([
      'token endpoint',
      'token endpoint',
      'Registered',
    ]);
  });
});
