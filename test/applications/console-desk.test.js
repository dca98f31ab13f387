import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus } from '../support/calls.js';
import { startChromium } from '../support/chromium.js';
import { eventually } from '../support/cleanup.js';
import { serveConsole } from '../support/console.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { enrol, withCertificate } from '../support/world.js';

/** Between the two clicks. On a fast link the next page is there by then. */
const CLICK_GAP_MS = 120;
/** Asked a turn later, as a form starts its navigation only then. */
const IS_AT_REST =
  "new Promise((go) => setTimeout(go)).then(() => !window.isLeaving && document.readyState === 'complete')";

describe('a support desk in Chromium, on Postgres', () => {
  let browser, postgres, pool, bank, url, page, posts;
  let schemas = 0;
  before(async function () {
    needs(this, 'postgres', 'chromium');
    browser = await startChromium();
    postgres = await startPostgres();
    pool = postgres.connect();
  });
  after(() => Promise.all([browser?.close(), postgres?.stop()]));
  beforeEach(async () => {
    bank = await startBank({ config: { adapter: postgresAdapter(pool, { schema: `desk_${++schemas}` }) } });
    posts = 0;
    const inFront = (ctx, next) => {
      if (ctx.method === 'POST') posts++;
      return next();
    };
    url = await serveConsole(bank.dcr, { inFront });
  });
  afterEach(() => page?.close());

  const changes = () => bank.events.filter(({ actor }) => actor.kind === 'bank').map(({ type }) => type);
  const control = (name) =>
    page.locator('main').getByRole(name === 'Delete…' ? 'link' : 'button', { name, exact: true });
  async function open(width) {
    page = await browser.newPage({ viewport: { width, height: 800 } });
  }
  async function expectToFit() {
    expect(await page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(page.viewportSize().width);
  }

  const atRest = () => eventually(async () => expect(await page.evaluate(IS_AT_REST)).to.equal(true));

  /** The second click goes to the same pixel, whatever is there by then. `after` runs after each, with its number. */
  async function doubleClick(name, after = (count) => count === 1 && sleep(CLICK_GAP_MS)) {
    await control(name).scrollIntoViewIfNeeded();
    const box = await control(name).boundingBox();
    const clicks = [];
    for (const count of [1, 2]) {
      // A click that starts a navigation is answered only when that ends.
      clicks.push(page.mouse.click(box.x + box.width / 2, box.y + box.height / 2));
      await after(count);
    }
    await Promise.all(clicks);
    await atRest();
  }

  /** Opens the page of each action in turn. `work` must carry the action out, and it must then have happened once. */
  async function forEachAction(width, work) {
    const app = await bank.onboard(byTls);
    await withCertificate(app.tpp);
    expectStatus(await app.takeToken({ scope: 'account' }), 400);
    await open(width);
    await page.addInitScript("navigation.addEventListener('navigate', () => { window.isLeaving = true; })");
    const type = () => page.getByLabel('Reason').fill('Case 7');
    const tick = () => page.getByRole('checkbox').check();
    const [own, suspensions] = [`?id=${app.id}`, '?view=suspensions'];
    for (const [home, opener, button, confirm, event, success] of [
      [own, 'Suspend…', 'Suspend', type, 'suspended', 'Suspended by'],
      [own, 'Resume…', 'Resume', type, 'resumed', 'Resumed.'],
      [own, 'Suspend firm…', 'Suspend firm', type, 'suspended', 'Firm suspended by'],
      [own, 'Resume firm…', 'Resume firm', type, 'resumed', 'Resumed.'],
      [own, 'Change subject…', 'Change subject', tick, 'updated', 'CN=other'],
      [own, 'Delete…', 'Delete application', tick, 'deleted', 'is deleted'],
      [suspensions, 'Resume…', 'Resume', type, 'resumed', 'Resumed'],
    ]) {
      // So that the list of suspensions has one with no client left.
      if (event === 'deleted') await bank.applications.suspend(app.id);
      const before = changes();
      posts = 0;
      await page.goto(url + home);
      await work({ opener, button, confirm, success });
      expect(changes(), button).to.deep.equal([...before, event]);
      await expectToFit();
    }
  }

  it('sends nothing unconfirmed, and acts once where a slow link lets a double click send a form twice', async () => {
    let held;
    const relay = await startRelay(new URL(url).port);
    relay.interceptReply = (_chunk, pass) => (held ? held.push(pass) : pass());
    url = url.replace(/:\d+/, `:${relay.port}`);
    await forEachAction(390, async ({ opener, button, confirm, success }) => {
      await control(opener).click();
      await control(button).dblclick();
      await atRest();
      expect(posts, button).to.equal(0);

      await confirm();
      held = [];
      await doubleClick(button, async (count) => {
        await eventually(() => expect(posts, button).to.equal(count));
        if (count === 1) return;
        for (const pass of held) pass();
        held = undefined;
      });
      expect(posts, button).to.equal(2);
      expect(await page.getByRole('status').innerText()).to.include(success);
    });
  });

  for (const width of [390, 1280]) {
    it(`does only what was confirmed where a double click ends on the next page, at ${width} px`, () =>
      forEachAction(width, async ({ opener, button, confirm }) => {
        await doubleClick(opener);
        // The second click may have hit Cancel.
        if ((await control(button).count()) === 0) await control(opener).click();
        await confirm();
        expect(posts, opener).to.equal(0);
        await doubleClick(button);
      }));
  }

  it('finds a refused newcomer by name, suspends a firm, changes a subject and deletes', async () => {
    const acme = (name, more) => enrol({ software_client_name: name, org_name: 'Acme Crédit Ltd', ...more });
    const app = await bank.onboard(byTls, await acme('Acme Pay'));
    await bank.onboard();
    const newcomer = await acme('Budget Buddy', { org_id: app.tpp.orgId });
    const refused = await bank.register(newcomer, { aud: 'another bank' });
    await open(1280);
    const rows = () => page.locator('tbody tr').allInnerTexts();
    const go = async (locator, pattern) => {
      await locator.click();
      await page.waitForURL(pattern);
      await expectToFit();
    };

    await page.goto(`${url}?view=history`);
    await page.getByLabel('Interaction id').fill('acme credit');
    await page.getByLabel('Refusals only').check();
    await go(control('Search'), /refusals=/);
    expect(await rows()).to.have.length(1);
    expect((await rows())[0])
      .to.include('Budget Buddy')
      .and.include(refused.body.error_description);

    await page.goto(`${url}?search=acme`);
    expect((await rows())[0].trim()).to.match(/^Acme Pay/);
    await go(page.getByRole('link', { name: 'Acme Pay' }), /id=/);
    await go(control('Suspend firm…'), /confirm=/);
    await page.getByLabel('Reason').fill('   ');
    await control('Suspend firm').click();
    expect(posts).to.equal(0);
    await page.getByLabel('Reason').fill('Fraud');
    await go(control('Suspend firm'), /done=suspend/);
    expectRefusal(await bank.register(newcomer), 400, 'unapproved_software_statement', 'suspended');
    await go(control('Resume firm…'), /confirm=/);
    await page.getByLabel('Reason').fill('Cleared');
    await go(control('Resume firm'), /done=resume/);

    const renewed = await withCertificate(app.tpp);
    app.tpp.revokeCertificate();
    expectRefusal(await bank.token(renewed, app.client), 401, 'invalid_client', 'ask the bank');
    await go(control('Change subject…'), /confirm=/);
    await page.getByLabel('CN=other').check();
    await page.getByRole('checkbox').check();
    await go(control('Change subject'), /done=subject/);
    expectStatus(await bank.token(renewed, app.client), 200);

    await go(control('Delete…'), /confirm=/);
    await page.getByRole('checkbox').check();
    await go(control('Delete application'), /done=delete/);
    expect(await page.getByLabel('Search applications').inputValue()).to.equal('acme');
    expect(await page.getByRole('status').innerText()).to.include('Acme Pay is deleted');
    await go(page.getByRole('link', { name: 'See its history' }), /view=history/);
    expect((await rows()).join()).to.match(
      /Deleted.*Acme Pay.*Subject changed.*Firm resumed.*Firm suspended.*Registered/s,
    );
  });
});
