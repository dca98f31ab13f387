import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import * as openid from 'openid-client';
import { startSandboxDirectory } from '../../src/testing/index.ts';
import { newBrowser } from '../support/browser.js';
import { callsTo, expectRefusal, expectStatus, REDIRECT_URI, send } from '../support/calls.js';
import { startChromium } from '../support/chromium.js';
import { atEnd, launch, rejection, tempFolder } from '../support/cleanup.js';
import { compiled, SHORT_LIVED } from '../support/compiled.js';
import { CA, EXPIRY, expectError, naming, newHold, WEB } from '../support/consents.js';
import { startBankSystems } from '../support/example-bank.js';
import { blocksOf } from '../support/manual.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { expectFapiTls } from '../support/tls.js';
import { AUDIENCE, bankJwks, claimsOf, directory, enrol, rsaKey, sandbox } from '../support/world.js';

const ISSUER = 'https://bank.example';
const [GUARDS_CLIENT] = runInNewContext(`({ ${blocksOf('guard.md', 'Set it up', 'js')[0]} })`, {
  client_secret: 'throwaway',
}).clients;

describe('the example', () => {
  let env;
  let first;
  let second;
  let production;
  let systems;
  let bank;
  let app;
  const toListener = (url) => String(url).replace(ISSUER, first.base);
  const run = (...args) =>
    launch(process.execPath, [...SHORT_LIVED, '--import', './test/support/local-directory.js', ...args], { env });

  async function startInstance() {
    const server = run(compiled('server.example.ts'));
    const [, port] = await server.printed(/Provider: .*port: (\d+) /);
    const [, consolePort] = await server.printed(/Console: .*port: (\d+) /);
    const staff = (path, init) => send(globalThis, `http://127.0.0.1:${consolePort}${path}`, init);
    return { server, port, base: `https://127.0.0.1:${port}`, staff };
  }

  async function startAccountsApi() {
    const own = {
      INTROSPECTION_URL: `${first.base}/token/introspection`,
      CLIENT_SECRET: GUARDS_CLIENT.client_secret,
      NODE_EXTRA_CA_CERTS: env.TRUST_ANCHORS_FILE,
    };
    const server = launch(process.execPath, [compiled('api.example.ts')], { env: { ...env, ...own } });
    const url = `https://127.0.0.1:${(await server.printed(/API: .*port: (\d+) /))[1]}/accounts`;
    return { call: (tpp, token) => send(tpp, url, { headers: { authorization: `Bearer ${token}` } }) };
  }

  async function onboard(claims) {
    const enrolled = await production.enrol({ signingKey: rsaKey, claims });
    return bank.onboard({}, { ...enrolled, fetch: sandbox.fetchWith(enrolled.transport) });
  }

  before(async function () {
    needs(this, 'redis-server');
    production = await startSandboxDirectory({ environment: 'production' });
    atEnd(() => production.close());
    systems = await startBankSystems(toListener);
    const folder = tempFolder();
    const file = (name, content) => {
      writeFileSync(join(folder, name), content);
      return join(folder, name);
    };
    env = {
      ...process.env,
      TZ: 'America/New_York',
      // A port that was free a moment ago may be taken by the time that the example has started.
      PORT: 0,
      CONSOLE_PORT: 0,
      LISTEN_ADDRESS: '127.0.0.1',
      ISSUER,
      BANK_ID: AUDIENCE,
      BANK_API: systems.url,
      COOKIE_KEYS: 'throwaway',
      REDIS_URL: (await startRedis(['appendonly yes', 'appendfsync always'])).url,
      CLIENTS_FILE: file('clients.json', JSON.stringify([WEB, GUARDS_CLIENT])),
      TRUST_ANCHORS_FILE: file('anchors.pem', directory.tls.ca + production.tls.ca),
      DIRECTORY_CA_FILE: file('directory.pem', production.tls.ca),
      SIGNING_KEYS_FILE: file('jwks.json', JSON.stringify(bankJwks)),
      TLS_CERT_FILE: file('server.pem', directory.tls.cert),
      TLS_KEY_FILE: file('server.key', directory.tls.key),
      LOCAL_DIRECTORY: JSON.stringify({
        base: new URL(production.options.directories[0].jwksUri).origin,
        ca: production.tls.ca,
      }),
    };
    [first, second] = await Promise.all([startInstance(), startInstance()]);
    bank = callsTo(first.base, { issuer: ISSUER });
    app = await onboard({ software_on_behalf_of_org: 'Agent <&> Co' });
  });
  afterEach(() => {
    systems?.failing.clear();
    systems?.slow.clear();
  });
  after(() => Promise.all([first?.server.stop(), second?.server.stop()]));

  function newConsent(fields) {
    const consent = { id: `aac-${randomUUID()}`, clientId: app.id, scope: 'accounts', details: ['Your balances'] };
    systems.consents.set(consent.id, Object.assign(consent, { status: 'AwaitingAuthorisation', ...fields }));
    return consent;
  }

  /** Goes as far as the consent page, whose buttons `press` presses. */
  async function open(url, browser = newBrowser()) {
    const stop = await browser.follow(url);
    const consent = /name="consent" value="(.*?)"/.exec(stop.page?.text)?.[1];
    const form = (choice) => ({ method: 'POST', body: new URLSearchParams({ consent, choice }) });
    return { ...stop, browser, form, press: (choice) => browser.follow(stop.url, { init: form(choice) }) };
  }

  async function linkTo({ id, scope }, { tpp, id: clientId } = app, claims = {}) {
    const request = await bank.requestObject(
      { tpp, id: clientId },
      { scope: `openid ${scope}`, claims: naming(id), ...claims },
    );
    return `${first.base}/auth?${new URLSearchParams({ client_id: clientId, request })}`;
  }
  const begin = async (consent) => open(await linkTo(consent));

  it('serves openid-client, a guarded API and a web app, and revokes on a second instance', async () => {
    const { tpp } = app;
    const der = tpp.signing.key.export({ type: 'pkcs8', format: 'der' });
    const key = await crypto.subtle.importKey('pkcs8', der, { name: 'RSA-PSS', hash: 'SHA-256' }, false, ['sign']);
    const signing = { key, kid: tpp.signing.kid };
    const config = await openid.discovery(new URL(ISSUER), app.id, app.client, openid.PrivateKeyJwt(signing), {
      [openid.customFetch]: (url, init) => tpp.fetch(toListener(url), init),
      // The second checks the first ID token as FAPI asks, with its s_hash.
      execute: [openid.useCodeIdTokenResponseType, openid.enableDetachedSignatureResponseChecks],
    });

    const consent = newConsent({
      expiresAt: new Date(Date.UTC(new Date().getFullYear() + 2, 2, 15, 12)).toISOString(),
    });
    const [state, nonce] = [openid.randomState(), openid.randomNonce()];
    const claims = JSON.stringify(naming(consent.id, { acr: { essential: true, value: CA } }));
    const params = { redirect_uri: REDIRECT_URI, scope: 'openid accounts', state, nonce, claims };
    const asked = await open(await openid.buildAuthorizationUrlWithJAR(config, params, signing));
    expect(asked.page.text).to.match(
      /Example Budget App on behalf of Agent &#60;&#38;&#62; Co .* 15 March .*Your balances/,
    );
    const { url } = await asked.press('approve');
    const tokens = await openid.authorizationCodeGrant(config, url, { expectedState: state, expectedNonce: nonce });
    const expected = { openbanking_intent_id: consent.id, acr: CA, [EXPIRY]: Date.parse(consent.expiresAt) / 1000 };
    expect(tokens.claims()).to.include(expected);
    const refreshed = await openid.refreshTokenGrant(config, tokens.refresh_token);

    const api = await startAccountsApi();
    expect(expectStatus(await api.call(tpp, refreshed.access_token), 200)).to.include({ consentId: consent.id });
    expect(await api.call(tpp, app.token)).to.include({ status: 401, text: '' });

    const query = new URLSearchParams({ client_id: 'web', response_type: 'code', scope: 'openid' });
    const { answer } = await newBrowser().follow(`${first.base}/auth?${query}`);
    const signedIn = expectStatus(
      await bank.token(directory, WEB, { grant_type: 'authorization_code', ...answer }),
      200,
    );
    expect(claimsOf(signedIn.id_token)).to.have.keys('sub', 'aud', 'exp', 'iat', 'iss');

    const revoke = (headers) => second.staff(`/consents?id=${consent.id}`, { method: 'DELETE', headers });
    expectStatus(await revoke(), 403);
    expectStatus(await revoke({ 'x-staff-user': 'operator-7' }), 204);
    for (const { access_token } of [tokens, refreshed]) expectStatus(await api.call(tpp, access_token), 401);
    const refused = await rejection(openid.refreshTokenGrant(config, tokens.refresh_token));
    expect(refused)
      .to.include({ error: 'invalid_grant' })
      .and.have.property('error_description')
      .that.includes('consent has ended');
    expectError((await begin(consent)).answer, 'invalid_request');
    expectStatus(await bank.userinfo(directory, signedIn.access_token), 200);
  });

  it('takes a payment once, also on a double click, and then says that the sign-in is over', async () => {
    const payment = newConsent({ scope: 'payments', details: ['£10 to Example Shop'] });
    const asked = await begin(payment);
    expect(asked.page.text).to.match(/Co via Example Budget App asks you to make this payment.*£10/);
    const lost = await asked.browser.open(asked.url, asked.form('approve'));
    expect([lost.status, lost.text.includes('<button')]).to.deep.equal([200, false]);
    expectStatus(await bank.redeem(app, (await asked.press('approve')).answer.code), 200);

    for (const back of [asked.url, lost.headers.get('refresh').split('url=')[1]])
      expect((await asked.browser.open(back)).text).to.include('This sign-in is over');
    expectError((await begin(payment)).answer, 'invalid_request');
  });

  it("gives a recurring payment a refresh token, and authorises it again after the dashboard but not the TPP's DELETE", async () => {
    const consent = newConsent({ scope: 'payments', isRecurring: true, details: ['Up to £50 a month'] });
    async function authorise() {
      const asked = await begin(consent);
      expect(asked.page.text).to.match(/asks to make these payments until you stop it.*£50/);
      const { refresh_token } = expectStatus(await bank.redeem(app, (await asked.press('approve')).answer.code), 200);
      expectStatus(await bank.refresh(app, refresh_token), 200);
      return refresh_token;
    }
    const init = { method: 'DELETE', headers: { 'x-staff-user': 'operator-7' } };
    const revoke = async (path) =>
      expectStatus(await second.staff(`${path}?id=${consent.id.toUpperCase()}`, init), 204);

    const earlier = await authorise();
    await revoke('/access');
    const later = await authorise();
    expectRefusal(await bank.refresh(app, earlier), 400, 'invalid_grant');
    await revoke('/consents');
    expectRefusal(await bank.refresh(app, later), 400, 'invalid_grant');
    expectError((await begin(consent)).answer, 'invalid_request');
  });

  it('rejects a consent that the customer refuses, and finds none in another spelling', async () => {
    const consent = newConsent();
    expectError((await begin({ ...consent, id: consent.id.toUpperCase() })).answer, 'invalid_request');
    const asked = await begin(consent);
    expect(asked.page.text).to.include('until you stop it');
    expectError((await asked.press('deny')).answer, 'access_denied');
    expect(consent.status).to.equal('Rejected');
  });

  it("shows nothing of another customer's consent", async () => {
    expectError((await begin(newConsent({ status: 'Authorised', customer: 'customer-2' }))).answer, 'access_denied');
  });

  for (const call of [
    'GET /consents',
    'POST /sign-ins',
    'GET /sign-ins',
    'POST /consents/authorise',
    'GET /customers',
  ]) {
    it(`returns the customer to the TPP when the bank's ${call} fails`, async () => {
      systems.failing.add(call);
      const asked = await begin(newConsent());
      if (asked.answer) return expectError(asked.answer, 'temporarily_unavailable');
      systems.failing.add('GET /consents');
      const { page } = await asked.press('approve');
      expect(page.text).to.include('check in the app');
      const { answer } = await asked.browser.follow(/href="(.*?)">Continue/.exec(page.text)[1]);
      expectError(answer, 'temporarily_unavailable');
    });
  }

  describe("where a consent is already approved, and the bank's own systems fail", () => {
    const staysOn = ({ page }, says) => expect(page?.text).to.include(says).and.include('>Continue<');
    const approveAndStop = (asked) => asked.browser.open(asked.url, asked.form('approve'));

    it("sends a payment's second tab to the TPP only after the advice to check", async () => {
      const payment = newConsent({ scope: 'payments' });
      const tabs = [await begin(payment), await begin(payment), await begin(payment)];
      await tabs[0].press('approve');
      systems.failing.add('GET /consents');
      staysOn(await tabs[1].press('approve'), 'check in the app');
      staysOn(await tabs[2].browser.follow(tabs[2].url), 'check in the app');
    });

    it('lets no Refuse lead straight to a code', async () => {
      const asked = await begin(newConsent({ scope: 'payments' }));
      await approveAndStop(asked);
      systems.failing.add('GET /sign-ins');
      staysOn(await asked.press('deny'), 'Already approved');
    });

    it('advises a check where a recurring payment is authorised again', async () => {
      const consent = newConsent({ scope: 'payments', isRecurring: true });
      await (await begin(consent)).press('approve');
      systems.failing.add('POST /consents/authorise');
      staysOn(await (await begin(consent)).press('approve'), 'check in the app');
    });
  });

  it('says that refusing does not end an earlier approval of a long-lived consent', async () => {
    const consent = newConsent();
    const [one, other] = [await begin(consent), await begin(consent)];
    expect(other.page.text).to.not.include('approved this earlier');
    await one.press('approve');
    for (const { page } of [await begin(consent), await other.press('deny')])
      expect(page.text).to.include('does not end');
  });

  it('advises a check for a payment that only the bank has recorded', async () => {
    const payment = newConsent({ scope: 'payments' });
    const asked = await begin(payment);
    payment.status = 'Authorised';
    expect((await asked.browser.follow(asked.url)).page.text).to.match(/check in the app.*>Continue</);
  });

  describe("in a customer's Chromium, at phone width", () => {
    let browser, context, page;
    before(async function () {
      needs(this, 'chromium');
      browser = await startChromium();
    });
    after(() => browser?.close());
    beforeEach(async () => {
      context = await browser.newContext({ ignoreHTTPSErrors: true, viewport: { width: 360, height: 740 } });
      page = await context.newPage();
    });
    afterEach(() => context?.close());

    const newPayment = () => newConsent({ scope: 'payments', details: ['£10 to Example Shop'] });
    const button = (name, tab = page) => tab.getByRole('button', { name });
    const wayOn = () => page.getByRole('link', { name: 'Continue' });
    async function read(title, tab = page) {
      await tab.getByRole('heading', { name: title }).waitFor();
      expect(await tab.evaluate('document.documentElement.scrollWidth')).to.be.at.most(360);
      return tab.locator('body').innerText();
    }
    async function expectNoForm(title, tab = page) {
      const text = await read(title, tab);
      expect(await tab.locator('form').count()).to.equal(0);
      return text;
    }
    /** Clicks, and gives what reaches the TPP. Its site does not exist, so this reads the bank's last redirect. */
    async function leaveBy(control, tab = page) {
      const isLast = (response) => response.headers().location?.startsWith(REDIRECT_URI);
      const left = tab.waitForEvent('load', () => tab.url().startsWith('chrome-error:'));
      const [response] = await Promise.all([tab.waitForResponse(isLast), control.click(), left]);
      return Object.fromEntries(new URLSearchParams(new URL(response.headers().location).hash.slice(1)));
    }
    /** Presses a button, and stops the page that follows from moving on. */
    async function pressAndStop(name) {
      await page.route('**/auth/*', (route) => route.fulfill({ status: 204 }));
      await Promise.all([page.waitForResponse('**/auth/*'), button(name).click()]);
      await read('Taking you back');
      await page.unrouteAll();
    }

    it('says after Back that the app shows how a payment ended, and advises no second one', async () => {
      await page.goto(await linkTo(newPayment()));
      expect(await leaveBy(button('Approve'))).to.have.property('code');
      await page.goBack();
      expect(await expectNoForm('This sign-in is over'))
        .to.include('shows how it ended')
        .and.not.match(/again/i);
    });

    it('has a Continue link on the page that takes the customer back', async () => {
      await page.goto(await linkTo(newPayment()));
      await pressAndStop('Approve');
      expect(await leaveBy(wayOn())).to.have.property('code');
    });

    for (const [first, other, title, reachesTpp] of [
      ['Approve', 'Refuse', 'Already approved', 'code'],
      ['Refuse', 'Approve', 'Not approved', 'error'],
    ]) {
      it(`shows no form after ${first} and Back, and says so to a kept form's ${other}`, async () => {
        await page.goto(await linkTo(newPayment()));
        const kept = await context.newPage();
        await kept.goto(page.url());
        await page.bringToFront();
        await pressAndStop(first);
        await page.goBack();
        await expectNoForm(title);
        await button(other, kept).click();
        await expectNoForm(title, kept);
        expect(await leaveBy(wayOn())).to.have.property(reachesTpp);
      });
    }

    it("tells a payment's other tabs that it is already approved, whatever is pressed there", async () => {
      const payment = newPayment();
      const tabs = [page, await context.newPage(), await context.newPage(), await context.newPage()];
      const link = await linkTo(payment);
      for (const tab of tabs) await tab.goto(link);
      const { code } = await leaveBy(button('Approve'));
      await Promise.all([tabs[1].reload(), button('Approve', tabs[2]).click(), button('Refuse', tabs[3]).click()]);
      for (const tab of tabs.slice(1)) expect(await expectNoForm('Already approved', tab)).to.not.match(/again|error/i);
      expect(payment.status).to.equal('Authorised');
      expectStatus(await bank.redeem(app, code), 200);
    });

    it('tells the customer to check in the app where the record succeeds after its limit', async () => {
      const [payment, hold] = [newPayment(), newHold()];
      systems.slow.set('POST /consents/authorise', hold.wait);
      await page.goto(await linkTo(payment));
      await button('Approve').click();
      expect(await expectNoForm('could not confirm')).to.include('check in the app');
      hold.release();
      expect(payment.status).to.equal('Authorised');
      expectError(await leaveBy(wayOn()), 'temporarily_unavailable', 'check in the app');
    });

    it('gives the TPP access_denied for a consent that is revoked while its page is open', async () => {
      const consent = newConsent({ status: 'Authorised', customer: 'customer-1' });
      await page.goto(await linkTo(consent));
      const waiting = await begin(consent);
      const init = { method: 'DELETE', headers: { 'x-staff-user': 'operator-7' } };
      expectStatus(await second.staff(`/consents?id=${consent.id}`, init), 204);
      expectError(await leaveBy(button('Approve')), 'access_denied');
      expectError((await waiting.browser.follow(waiting.url)).answer, 'access_denied');
    });

    it('has words for a customer where the TPP is suspended, before or during the sign-in', async () => {
      const own = await onboard();
      const link = await linkTo(newConsent({ clientId: own.id }), own);
      const other = await context.newPage();
      for (const tab of [page, other]) await tab.goto(link);
      const headers = { 'x-staff-user': 'operator-7' };
      const confirmation = await first.staff(`/?id=${own.id}&confirm=suspend`, { headers });
      const [, seen] = /name="seen" value="(.*?)"/.exec(confirmation.text);
      const body = new URLSearchParams({ seen, reason: 'A complaint' });
      const post = { method: 'POST', headers: { ...headers, 'sec-fetch-site': 'same-origin' }, body };
      expectStatus(await first.staff(`/?id=${own.id}&action=suspend`, post), 303);
      for (const [tab, act] of [
        [page, () => button('Approve').click()],
        [other, () => other.reload()],
        [page, () => page.goto(link)],
      ]) {
        await act();
        expect(await expectNoForm('This app is not available', tab)).to.not.match(/client|contact the bank/i);
      }
    });

    it("keeps another refusal's cause for the app's developers", async () => {
      await page.goto(await linkTo(newConsent(), app, { redirect_uri: 'https://other.example' }));
      expect(await read('We cannot go on')).to.not.include('redirect_uri');
      await page.getByText('developers').click();
      expect(await read('We cannot go on')).to.include('redirect_uri');
    });

    it("has buttons for a thumb, the UK's date, and the firm's name for a software that has none", async () => {
      const own = await onboard({ software_client_name: undefined });
      const expiresAt = `${new Date().getFullYear() + 2}-06-30T23:30:00Z`;
      await page.goto(await linkTo(newConsent({ clientId: own.id, expiresAt }), own));
      expect(await read('Your consent')).to.include('Example Ltd asks to see this until 1 July');
      const [approve, refuse] = [await button('Approve').boundingBox(), await button('Refuse').boundingBox()];
      expect(Math.min(approve.height, approve.width, refuse.height, refuse.width)).to.be.at.least(44);
      expect(refuse.y - approve.y - approve.height).to.be.at.least(8);
    });
  });

  it("listens with FAPI's ciphers, refuses a sandbox statement, writes audit lines and guards its console", async () => {
    await expectFapiTls(first.port);
    expectRefusal(await bank.register(await enrol()), 400, 'invalid_software_statement', "for 'production'");
    expect(JSON.parse((await first.server.printed(/^\{"type":"refused".*\}$/m))[0])).to.include({ check: 'statement' });
    expectStatus(await first.staff('/'), 403);
    expect((await first.staff('/', { headers: { 'x-staff-user': 'operator-7' } })).text).to.include(
      'Example Budget App',
    );
  });

  it('writes its last events before it ends on SIGTERM', async () => {
    const { server, base } = await startInstance();
    const admin = new Redis(env.REDIS_URL);
    const leaving = callsTo(base, { issuer: ISSUER });
    const tpp = await enrol();
    // Redis takes no write until the example has been told to stop.
    await admin.client('PAUSE', 1000, 'WRITE');
    const refusal = await leaving.post(tpp, 'not a JWT');
    await server.stop('SIGTERM');
    expect(server.exitCode, server.output).to.equal(0);
    expect((await admin.hvals('bank:{clients}:events')).join()).to.include(
      refusal.headers.get('x-fapi-interaction-id'),
    );
    admin.disconnect();
  });

  it('is a module that doctor reads', async () => {
    const doctor = run('--import', 'tsx', 'cli/main.ts', 'doctor', '--options', 'config.example.ts');
    expect(await doctor.exited, doctor.output).to.deep.equal([0, null]);
    expect(doctor.output)
      .to.match(/^ok +provider .*\nok +consents /m)
      .and.not.match(/^warning/m);
  });
});
