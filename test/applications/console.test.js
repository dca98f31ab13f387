import { createServer } from 'node:http';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { applicationsConsole } from '../../plugins/console/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectStatus, send } from '../support/calls.js';
import { startChromium } from '../support/chromium.js';
import { eventually, listen } from '../support/cleanup.js';
import { serveConsole } from '../support/console.js';
import { needs } from '../support/programs.js';
import { put, storedClient } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { enrol } from '../support/world.js';

const HOSTILE = '<img src=x onerror=alert(1)>';

describe('the console', () => {
  let bank;
  let app;
  let url;
  let authorize;
  let beforeDelete;
  let adapter;
  beforeEach(async () => {
    authorize = () => 'operator-7';
    beforeDelete = () => {};
    adapter = memoryAdapter();
    const attributes = [{ name: 'software_client_name', description: 'What customers see' }];
    bank = await startBank({ options: { attributes, beforeDelete: () => beforeDelete() }, config: { adapter } });
    app = await bank.onboard(
      {},
      await enrol({ software_client_name: HOSTILE, org_name: '"><script>alert(2)</script>' }),
    );
    await bank.onboard();
    url = await serveConsole(bank.dcr, { authorize: (ctx) => authorize(ctx) });
  });
  const get = (query = '') => send(globalThis, url + query);
  /** All that a confirmation would send. */
  const confirmed = async () => ({
    seen: (await bank.applications.get(app.id)).revision,
    reason: 'Fraud',
    sure: 'yes',
  });
  async function post(action, headers = { origin: new URL(url).origin }) {
    const body = new URLSearchParams(await confirmed());
    return send(globalThis, `${url}?id=${app.id}&action=${action}`, { method: 'POST', headers, body });
  }
  const status = async () => (await bank.applications.get(app.id))?.status;

  it('cannot be made without authorize', () => {
    for (const options of [undefined, {}, { authorize: true }])
      expect(() => applicationsConsole(bank.dcr, options)).to.throw('authorize');
    expect(() => applicationsConsole(bank.dcr, { authorize, paht: '/' })).to.throw('no option paht');
    expect(() => applicationsConsole(bank.dcr, { authorize, path: 'tpps' })).to.throw('start with /');
  });

  it('cannot be made from a part of dcr', () => {
    const { applications, history } = bank.dcr;
    for (const part of [undefined, applications, { applications }, { history }])
      expect(() => applicationsConsole(part, { authorize })).to.throw('pass (dcr');
  });

  it('shows and does nothing unless authorize names an operator', async () => {
    for (const [answer, code] of [
      [() => undefined, 403],
      [() => true, 403],
      [async () => '', 403],
      [(ctx) => ctx.throw(401), 401],
      [(ctx) => ctx.redirect('/sign-in'), 302],
    ]) {
      authorize = answer;
      for (const response of await Promise.all([
        ...['', `?id=${app.id}`, '?view=history', '?view=suspensions', '/applications.csv'].map((path) => get(path)),
        post('delete'),
      ])) {
        expect(response.status).to.equal(code);
        expect(response.text).to.not.include(app.tpp.softwareId);
      }
    }
    expect(await status()).to.equal('active');
  });

  it('acts only on a POST from its own origin', async () => {
    const own = new URL(url).origin;
    for (const headers of [
      {},
      { origin: 'https://evil.example' },
      { origin: 'null' },
      { origin: own, 'sec-fetch-site': 'same-site' },
    ]) {
      expectStatus(await post('suspend', headers), 403);
    }
    expectStatus(await get(`?id=${app.id}&action=suspend`), 200);
    expectStatus(await post('list'), 400);
    expectStatus(await send(globalThis, url, { method: 'DELETE' }), 405);
    expect(await status()).to.equal('active');
    expectStatus(await post('suspend'), 303);
    expect(await status()).to.equal('suspended');
  });

  it('explains an unknown id, a bad cursor, an empty search and a failed deletion', async () => {
    beforeDelete = () => Promise.reject(new Error('consents are down'));
    for (const [response, code, says] of [
      [await get('?id=unknown'), 404, 'No such application'],
      [await get('?confirm=suspend&orgId=a&environment=live'), 400, 'live'],
      [await get('?cursor=x'), 400, 'cursor'],
      [await get('?status=gone'), 400, 'gone'],
      [await get('/applications.csv?expiringWithinDays=soon'), 400, 'number of days'],
      [await get('?view=history&cursor=x'), 400, 'cursor'],
      [await get('?view=history&search=zzz'), 200, 'No event'],
      [await get('?search=zzz'), 200, 'Nothing matches'],
      [await post('delete'), 503, 'was not deleted'],
    ]) {
      expect(response).to.include({ status: code }).and.have.property('text').that.includes(says);
      expect(response.headers.get('content-security-policy'))
        .to.include("default-src 'none'")
        .and.include("frame-ancestors 'none'");
    }
  });

  it('pages, and follows a search through a large store', async () => {
    for (const client of Array(2100).fill({}).map(storedClient)) await put(ownStore(adapter).registry, client);
    const first = (await get()).text;
    expect(first.match(/data-label="ID"/g)).to.have.length(25);
    const older = (await get(/rel="next" href="([^"]+)"/.exec(first)[1])).text;
    expect(older)
      .to.include('Newest')
      .and.not.include(/\?id=[\w-]+/.exec(first)[0]);
    expect((await get('?search=onerror')).text)
      .to.include(app.tpp.softwareId)
      .and.not.include('rel="next"');
  });

  describe('in Chromium', () => {
    let browser;
    before(async function () {
      needs(this, 'chromium');
      browser = await startChromium();
    });
    after(() => browser?.close());

    it('searches, opens, suspends, resumes and deletes, at phone width', async () => {
      const page = await browser.newPage({ viewport: { width: 360, height: 740 } });
      const trouble = [];
      page.on('dialog', (dialog) => trouble.push(dialog.message()));
      page.on('console', (message) => /Content Security/i.test(message.text()) && trouble.push(message.text()));
      page.on('request', (request) => request.isNavigationRequest() || trouble.push(request.url()));
      const fits = async () => expect(await page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(360);
      const press = (name) => page.getByRole('button', { name, exact: true }).click();

      await page.goto(url);
      expect(await page.locator('tbody tr').count()).to.equal(2);
      await fits();
      await page.getByLabel('Search applications').fill('<IMG SRC');
      await page.keyboard.press('Enter');
      await page.waitForURL(/search=/);
      expect(await page.locator('tbody tr').allInnerTexts())
        .to.have.length(1)
        .and.have.property(0)
        .that.includes(app.tpp.softwareId);
      await page.getByRole('link', { name: HOSTILE }).click();
      await page.getByText('What customers see').waitFor();
      expect(await page.locator('h1').innerText()).to.include(HOSTILE);
      expect(await page.locator('img, script').count()).to.equal(0);
      await fits();

      await press('Suspend…');
      await page.getByText('1 client').waitFor();
      expect(await status()).to.equal('active');
      await fits();
      await page.keyboard.type(`Fraud ${HOSTILE}`);
      await page.keyboard.press('Enter');
      expect(await page.getByRole('status').innerText())
        .to.include('by operator-7')
        .and.include(`Fraud ${HOSTILE}`);
      await fits();
      expectStatus(await app.takeToken(), 401);
      await press('Resume…');
      await page.getByLabel('Reason').fill('Cleared');
      await press('Resume');
      await page.getByText('Resumed.').waitFor();
      expectStatus(await app.takeToken(), 200);

      await page.getByRole('link', { name: 'Delete…' }).click();
      await page.getByText('cannot be undone').waitFor();
      expect(await status()).to.equal('active');
      await page.getByRole('checkbox').check();
      await press('Delete application');
      await page.getByText('is deleted').waitFor();
      expect(await status()).to.equal(undefined);
      expect(
        bank.events.filter(({ actor }) => actor.kind === 'bank').map(({ type, actor }) => `${type} by ${actor.name}`),
      ).to.deep.equal(['suspended', 'resumed', 'deleted'].map((type) => `${type} by operator-7`));
      expect(trouble).to.deep.equal([]);
    });

    it('finds why a token call was refused on another instance, by its interaction id', async function () {
      needs(this, 'redis-server');
      const redis = await startRedis();
      const instance = () =>
        startBank({ options: { store: redisAdapter(redis.connect()) }, config: { adapter: hostAdapter() } });
      const [serving, watching] = [await instance(), await instance()];
      const { tpp, id, takeToken } = await serving.onboard();
      const refused = await takeToken({ client_assertion: await tpp.clientAssertion(id, 'https://other.example') });
      expectStatus(refused, 401);

      const page = await browser.newPage();
      await page.goto(await serveConsole(watching.dcr));
      await page.getByRole('link', { name: 'History' }).click();
      await page
        .getByLabel('Interaction id')
        .fill(`x-fapi-interaction-id: ${refused.headers.get('x-fapi-interaction-id')}`);
      await page.keyboard.press('Enter');
      await page.waitForURL(/search=/);
      await eventually(async () => {
        await page.reload();
        expect(await page.locator('tbody tr').allInnerTexts()).to.have.length(1);
      });
      expect(await page.locator('tbody').innerText())
        .to.include(refused.body.error_description)
        .and.include('aud');
      await page.locator('a.name').click();
      expect(await page.getByRole('region', { name: 'Latest refusal' }).innerText()).to.include(
        refused.body.error_description,
      );
    });

    it("refuses another site's form", async () => {
      const fields = Object.entries(await confirmed()).map(
        ([name, value]) => `<input name="${name}" value="${value}">`,
      );
      const form = `<form method="post" action="${url}?id=${app.id}&amp;action=delete">${fields.join('')}<button>Win</button></form>`;
      const port = await listen(
        createServer((_request, response) => response.setHeader('content-type', 'text/html').end(form)),
      );
      const page = await browser.newPage();
      await page.goto(`http://127.0.0.1:${port}/`);
      await page.getByRole('button').click();
      await page.getByText('Nothing was changed').waitFor();
      expect(await status()).to.equal('active');
    });
  });
});
