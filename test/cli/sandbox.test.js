import { execSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { newBankKeys, startSandboxBank } from '../../cli/sandbox/bank/server.ts';
import { chooseStore } from '../../cli/sandbox/choose-store.ts';
import { discover } from '../../cli/sandbox/tpp-calls.ts';
import { approve } from '../../cli/sandbox/walk.ts';
import { startChromium } from '../support/chromium.js';
import { atEnd, freePort, rejection, tempFolder } from '../support/cleanup.js';
import { runCommand, startCommand } from '../support/command.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { expectFapiTls } from '../support/tls.js';
import { directory, enrol } from '../support/world.js';

const steps = (output) =>
  [...output.matchAll(/^ {2}(ok|FAILED) +(\w+)/gm)].map(([, result, name]) => `${name} ${result}`);
const WALK =
  'discover register token read update consent authorise redeem accounts refresh withdraw restore revoke stopped delete gone'
    .split(' ')
    .map((name) => `${name} ok`);
const IN_MEMORY = { DATABASE_URL: '' };
const walk = (env, cwd) => runCommand(['sandbox', '--once'], { cwd, env: { ...IN_MEMORY, ...env } });

describe('the sandbox', () => {
  it('walks a TPP through in memory, and leaves no files with --once', async () => {
    const cwd = tempFolder();
    const { code, output } = await walk({}, cwd);
    expect([code, steps(output), readdirSync(cwd)], output).to.deep.equal([0, WALK, []]);
    expect(output).to.match(/accounts +200 +"Bills", through/);
    expect(output).to.match(/withdraw +401 +invalid_token/);
    expect(output).to.match(/Bank id +0015800001ExampleA\n +Discovery +https:\S+\/openid-configuration\n/);
  });

  it('walks a TPP through in Redis', async function () {
    needs(this, 'redis-server');
    const redis = await startRedis();
    const admin = redis.connect();
    // As an earlier release's sandbox left it.
    await admin.set('sandbox:{clients}:format', 1);
    const { code, output } = await walk({ REDIS_URL: redis.url });
    expect([code, steps(output)], output).to.deep.equal([0, WALK]);
    expect(await admin.get('sandbox:{clients}:format')).to.equal('2');
    const last = (await admin.hvals('sandbox:{clients}:events')).filter((event) => event.includes('"type":"deleted"'));
    expect(last, 'it has closed').to.have.length(1);
  });

  it('walks a TPP through in Postgres', async function () {
    needs(this, 'postgres');
    const postgres = await startPostgres();
    const { code, output } = await walk({ DATABASE_URL: postgres.url });
    expect([code, steps(output)], output).to.deep.equal([0, WALK]);
    const tables = await postgres.connect().query("select from pg_tables where schemaname = 'obie_dcr_sandbox'");
    expect(tables.rowCount).to.be.above(0);
  });

  for (const [name, scheme] of Object.entries({ REDIS_URL: 'redis', DATABASE_URL: 'postgres' })) {
    it(`exits with 1 when a step fails, and says that ${name} cannot be reached`, async () => {
      const { code, output } = await walk({ [name]: `${scheme}://127.0.0.1:${await freePort()}` });
      expect([code, steps(output)], output).to.deep.equal([1, ['discover ok', 'register FAILED']]);
      expect(output).to.match(RegExp(`${name}.*ECONNREFUSED`));
    });

    it(`says that ${name} is no URL, and does not quote its password`, async () => {
      const { message } = await rejection(chooseStore({ [name]: `${scheme}://user:secret@127.0.0.1:port/x` }));
      expect(message).to.include(name).and.not.include('secret');
    });
  }

  describe('when it stays up', () => {
    let cwd;
    let sandbox;
    let lines;
    const paste = (line) => execSync(line, { stdio: 'pipe', encoding: 'utf8' });
    const statusOf = (answer) => /^HTTP\S+ (\d+)/.exec(answer)?.[1];

    /** Pastes the last two lines, which take the token and read the accounts. */
    function sharedAccounts() {
      const answers = lines.slice(-2).map(paste);
      expect(answers.map(statusOf), answers.join('\n')).to.deep.equal(['200', '200']);
      return JSON.parse(answers[1].split('\r\n\r\n')[1]).Data.Account.map(({ Nickname }) => Nickname);
    }

    before(async function () {
      needs(this, 'curl');
      cwd = join(tempFolder(), "a TPP's folder");
      await mkdir(cwd);
      sandbox = startCommand(['sandbox'], { cwd, env: IN_MEMORY });
      await sandbox.printed(/Press Ctrl/);
      lines = sandbox.output.match(/^curl .*/gm);
    });

    it('prints curl lines that work when pasted', async () => {
      expect(lines.slice(0, -3).map(paste).map(statusOf)).to.deep.equal(['201', '200', '200', '200', '204']);
      expect(paste(lines.at(-3))).to.match(/^Approved/);
      expect(sharedAccounts()).to.deep.equal(['Bills']);
      expect(readFileSync(join(cwd, '.sandbox/.gitignore'), 'utf8')).to.equal('*\n');

      const explained = await runCommand(
        ['explain', 'request.jwt', '--cert', 'transport.pem', '--options', 'options.json'],
        { cwd: join(cwd, '.sandbox'), env: { NODE_EXTRA_CA_CERTS: 'ca.pem' } },
      );
      expect(explained.code, explained.output).to.equal(0);
    });

    it('has a console, for the holder of its link', async () => {
      const [, link] = /console: (\S+)/.exec(sandbox.output);
      expect(await (await fetch(link)).text())
        .to.include('Example Checkout')
        .and.include('Suspended');
      expect((await fetch(new URL('/', link))).status).to.equal(403);
    });

    describe('and has a customer in Chromium, at phone width, it', () => {
      let browser, page;
      const link = () => /Open (\S+) in a browser/.exec(sandbox.output)[1];
      const press = (name) => page.getByRole('button', { name }).click();
      const sees = (words) => page.getByText(words).first().waitFor();
      const again = () => page.getByRole('link', { name: 'Ask for another consent' }).click();
      const savedCode = () => readFileSync(join(cwd, '.sandbox/code.txt'), 'utf8');
      before(async function () {
        needs(this, 'chromium');
        browser = await startChromium();
      });
      after(() => browser?.close());
      beforeEach(async () => {
        page = await browser.newPage({ viewport: { width: 360, height: 740 } });
        await page.goto(link());
      });
      afterEach(() => page?.close());

      it("finishes the consent page, and each token reads only its consent's accounts", async () => {
        await sees('Example Budget App');
        const firstPage = page.url();
        await page.getByLabel('Bills').uncheck();
        await press('Approve');
        await sees('Choose at least one account.');
        await page.getByLabel('Rainy day').check();
        await page.getByLabel('Travel').check();
        await page.getByLabel('Passcode').fill('wrong');
        await press('Approve');
        await sees('with the passcode');
        await press('Approve');
        await sees('with the code');
        expect(await page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(360);
        expect(sharedAccounts()).to.deep.equal(['Rainy day', 'Travel']);

        await again();
        await press('Approve');
        await sees('with the code');
        expect(paste(lines.at(-1)))
          .to.include('Travel')
          .and.not.include('Bills');
        expect(sharedAccounts()).to.deep.equal(['Bills']);

        await again();
        await press('Refuse');
        await sees('access_denied');
        await page.goto(firstPage);
        await sees('This sign-in is over');
        expect(await page.locator('body').innerText()).to.not.match(/again/i);
      });

      it('keeps the newest code on the way Back to an earlier callback', async () => {
        await press('Approve');
        await sees('with the code');
        const first = savedCode();
        await again();
        await press('Approve');
        await sees('with the code');
        const second = savedCode();
        expect(second).to.equal(new URL(page.url()).searchParams.get('code')).and.not.equal(first);
        while (!page.url().includes(first)) await page.goBack();
        await sees('An earlier answer');
        expect(savedCode()).to.equal(second);
      });

      it('approves nothing by Enter in a field, and does by Enter on the button', async () => {
        const posts = [];
        page.on('request', (request) => request.method() === 'POST' && posts.push(request.postData()));
        for (const label of ['Customer id', 'Passcode', 'Travel']) await page.getByLabel(label).press('Enter');
        await page.getByLabel('Travel').check();
        await page.getByRole('button', { name: 'Approve' }).press('Enter');
        await sees('with the code');
        expect(posts).to.have.length(1);
        expect(sharedAccounts()).to.deep.equal(['Bills', 'Travel']);
      });

      it('gives a plain message at a callback that lacks its parameters', async () => {
        for (const [query, says] of [
          ['', 'No answer'],
          ['?error=access_denied', 'access_denied'],
        ]) {
          await page.goto(new URL(`callback${query}`, link()).href);
          expect(await page.locator('body').innerText())
            .to.include(says)
            .and.not.include('undefined');
        }
      });

      it('offers a way on, and no second form, where the page after Approve is stopped', async () => {
        const form = page.url();
        await page.route('**/auth/*', (route) => route.fulfill({ status: 204 }));
        await Promise.all([page.waitForResponse('**/auth/*'), press('Approve')]);
        await page.getByRole('link', { name: 'Continue' }).waitFor();
        await page.unrouteAll();
        await page.goto(form);
        await sees('Already approved');
        expect(await page.locator('form').count()).to.equal(0);
        await page.getByRole('link', { name: 'Continue' }).click();
        await sees('with the code');
      });

      it('keeps the code when Approve is clicked twice over a slow link', async () => {
        const { x, y } = await page.getByRole('button', { name: 'Approve' }).boundingBox();
        const devTools = await page.context().newCDPSession(page);
        await devTools.send('Network.enable');
        const unlimited = { offline: false, downloadThroughput: -1, uploadThroughput: -1 };
        await devTools.send('Network.emulateNetworkConditions', { ...unlimited, latency: 400 });

        // The second click comes while the first is answered, and the third while the code is on its way.
        const mouse = { x: x + 5, y: y + 5, button: 'left', clickCount: 1 };
        const click = () =>
          Promise.all(
            ['mousePressed', 'mouseReleased'].map((type) =>
              devTools.send('Input.dispatchMouseEvent', { ...mouse, type }).catch(() => {}),
            ),
          );
        const resuming = page.waitForRequest(/\/auth\//);
        await click();
        await sleep(150);
        await click();
        await resuming;
        await sleep(150);
        await click();
        await sees('with the code');
        expect(sharedAccounts()).to.deep.equal(['Bills']);
      });
    });
  });

  it("has FAPI's ciphers, and a consent that only its own client reads, authorises again and deletes", async () => {
    const keys = await newBankKeys();
    const { issuer, server } = await startSandboxBank(directory, 0, (await chooseStore({})).adapter, { keys });
    atEnd(() => server.close().closeAllConnections());
    await expectFapiTls(server.address().port);
    const calls = await discover(await enrol(), issuer);
    const [client, other] = [await calls.register(), await calls.register()];
    const token = await calls.token(client, 'accounts');
    const consentId = await calls.consent(token);
    const authorise = async (...request) => approve(directory.fetch, await calls.authorisationUrl(...request));
    const expectRefused = async (...request) =>
      expect((await rejection(authorise(...request))).message).to.match(/invalid_request.*openbanking_intent_id/);

    for (const id of [undefined, 'aac-unknown']) await expectRefused(client, id);
    await expectRefused(other, consentId);
    const statusOf = async () => (await calls.manageConsent('GET', token, consentId, 200)).Data.Status;
    expect(await statusOf()).to.equal('AwaitingAuthorisation');
    const customers = await calls.redeem(client, await authorise(client, consentId));
    const again = await calls.redeem(client, await authorise(client, consentId));
    for (const method of ['GET', 'DELETE'])
      await calls.manageConsent(method, await calls.token(other, 'accounts'), consentId, 404);
    expect(await statusOf()).to.equal('Authorised');

    expect(await calls.accounts(token, 401)).to.deep.equal({ error: 'invalid_token' });
    expect((await rejection(calls.consent(customers))).message).to.include('got 403');

    await calls.manageConsent('DELETE', token, consentId, 204);
    expect(await statusOf()).to.equal('Revoked');
    for (const ended of [customers, again]) await calls.accounts(ended, 401);
    await expectRefused(client, consentId);
  });
});
