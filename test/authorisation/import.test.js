import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import * as openid from 'openid-client';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startApi } from '../support/api.js';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { hostAdapter, startBank } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { EXPIRY, expectEnded, expectError, flaky, never, PAYMENT, startConsentBank } from '../support/consents.js';
import { exampleAdapter } from '../support/example-adapter.js';
import { blocksOf } from '../support/manual.js';
import { needs } from '../support/programs.js';
import { exportOf } from '../support/records.js';
import { startRedis } from '../support/redis.js';

const API = 'https://api.bank.example';
const findAccount = (_ctx, sub) => (sub === 'closed' ? undefined : { accountId: sub, claims: () => ({ sub }) });

for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
  describe(`consents.import, with ${name},`, () => {
    let places, bank, earlier, app, id, refreshToken;
    before(async () => {
      places = arrange();
      bank = await startConsentBank(within(places, { config: { findAccount } }));
      // The same bank before it had `findConsent`.
      earlier = await startBank(
        within(places, { config: { rotateRefreshToken: true, expiresWithSession: () => true } }),
      );
      app = await bank.onboard();
    });
    beforeEach(() => {
      [id, refreshToken] = [bank.consent(app), randomUUID()];
    });
    const importing = (given) =>
      bank.dcr.consents.import({ consentId: id, accountId: 'customer', refreshToken, ...given });
    const there = (site) => ({ ...app, takeToken: (params) => site.token(app.tpp, app.client, params) });
    const ownToken = async (claims) => (await earlier.userTokens(there(earlier), claims)).refresh_token;
    async function expectRefused(given, says) {
      const before = await exportOf(bank);
      const { message } = await rejection(importing(given));
      expect(message).to.include(says).and.not.include(refreshToken);
      expect(await exportOf(bank)).to.deep.equal(before);
    }

    it("lets openid-client refresh with another server's token, until revoke", async () => {
      const expiresAt = new Date((now() + 86_400) * 1000);
      bank.consents.get(id).expiresAt = expiresAt;
      expect(await importing()).to.deep.equal({ imported: true });
      expect(bank.events.at(-1)).to.include({ type: 'consent_authorised', consentId: id, clientId: app.id });

      const { tpp } = app;
      const der = tpp.signing.key.export({ type: 'pkcs8', format: 'der' });
      const key = await crypto.subtle.importKey('pkcs8', der, { name: 'RSA-PSS', hash: 'SHA-256' }, false, ['sign']);
      const auth = openid.PrivateKeyJwt({ key, kid: tpp.signing.kid });
      const config = await openid.discovery(new URL(bank.issuer), app.id, app.client, auth, {
        [openid.customFetch]: tpp.fetch,
      });
      const tokens = await openid.refreshTokenGrant(config, refreshToken);
      expect(tokens).to.include({ refresh_token: refreshToken, scope: 'openid accounts' });
      expect(tokens.claims()).to.include({ sub: 'customer', openbanking_intent_id: id, [EXPIRY]: expiresAt / 1000 });

      const api = await startApi(bank, { requirement: { scope: 'accounts', customer: true } });
      expect(expectStatus(await api.call(tpp, tokens.access_token), 200)).to.include({
        consentId: id,
        subject: 'customer',
      });
      expect(await bank.revoke(id)).to.equal(true);
      expectStatus(await api.call(tpp, tokens.access_token), 401);
      expect(await rejection(openid.refreshTokenGrant(config, refreshToken))).to.include({ error: 'invalid_grant' });
    });

    it('fixes the customer, and leaves other authorisations as they are', async () => {
      await importing();
      expectError(await (await bank.begin(app, id)).finish({ ...never, accountId: 'another' }), 'access_denied');
      const native = await bank.tokens(app, id);
      const second = randomUUID();
      expect(await importing({ refreshToken: second })).to.deep.equal({ imported: true });
      expect(await importing({ refreshToken: native.refresh_token })).to.deep.equal({ imported: false });
      for (const token of [refreshToken, second, native.refresh_token])
        expectStatus(await bank.refresh(app, token), 200);
    });

    for (const [how, end] of Object.entries({
      'revoked by the bank': () => bank.consents.delete(id) && bank.revoke(id),
      'revoked by the TPP': () => bank.form(app.tpp, app.client, '/token/revocation', { token: refreshToken }),
      rotated: async () => expectStatus(await earlier.refresh(there(earlier), refreshToken), 200),
    })) {
      it(`writes nothing the second time, also once the token was ${how}`, async () => {
        await importing();
        expect(await importing()).to.deep.equal({ imported: false });
        await end();
        const { consents } = ownStore(places.options.store ?? places.config.adapter);
        const { write } = consents;
        consents.write = () => expect.fail('it wrote');
        expect(await importing().finally(() => Object.assign(consents, { write }))).to.deep.equal({ imported: false });
        expectRefusal(await bank.refresh(app, refreshToken), 400, 'invalid_grant');
      });
    }

    it("moves a token of the bank's own code to the consent, which frees it from its session and its other scopes", async () => {
      refreshToken = await ownToken({ scope: 'openid accounts payments' });
      const { authTime, sessionUid } = await bank.provider.RefreshToken.find(refreshToken);
      expect(await importing()).to.deep.equal({ imported: true });
      await (await bank.provider.Session.findByUid(sessionUid)).destroy();
      const tokens = expectStatus(await bank.refresh(app, refreshToken), 200);
      expect(await bank.introspect(tokens.access_token)).to.include({
        openbanking_intent_id: id,
        scope: 'openid accounts',
      });
      const moved = await bank.provider.RefreshToken.find(refreshToken);
      expect([moved.authTime, moved.exp > now() + 3650 * 86_400]).to.deep.equal([authTime, true]);
      await bank.revoke(id);
      await expectEnded(bank, app, [tokens]);
    });

    it('rejects a consent that cannot have the token, with the cause', async () => {
      const payer = await bank.onboard({ grant_types: ['authorization_code'] });
      const narrow = await bank.onboard({ scope: 'payments' });
      const [revoked, again, anothers] = [bank.consent(app), bank.consent(app), bank.consent(app)];
      await Promise.all([bank.revoke(revoked), bank.revoke(again)]);
      await bank.tokens(app, again);
      await bank.tokens(app, anothers, { approval: { accountId: 'another' } });
      for (const [consentId, says] of [
        ['aac-unknown', "use: 'refresh'"],
        [bank.consent(app, { id: 'AAC-1' }), 'exactly that id'],
        [bank.consent(app, PAYMENT), 'not longLived'],
        [bank.consent(app, { expiresAt: new Date(0) }), 'expired'],
        [bank.consent(app, { accountId: 'another' }), 'another customer'],
        [anothers, 'another customer'],
        [revoked, 'revoked here'],
        [again, 'revoked here'],
        [bank.consent({ id: 'unknown' }), 'Import the clients first'],
        [bank.consent({ id: RESOURCE_SERVER.client_id }), 'not a TPP'],
        [bank.consent(payer), 'refresh_token'],
        [bank.consent(narrow), "scope 'accounts'"],
      ])
        await expectRefused({ consentId }, says);
      await expectRefused({ accountId: 'closed' }, 'does not know the customer');
      expect(await rejection(importing({ consentId: bank.consent(app, { scope: ' ' }) }))).to.include({ status: 503 });
      expectRefusal(await bank.refresh(app, refreshToken), 400, 'invalid_grant');
    });

    it("rejects a token that is anyone else's, and leaves it working", async () => {
      const other = await bank.onboard();
      const [own, native] = [await ownToken(), (await bank.tokens(app, bank.consent(app))).refresh_token];
      await expectRefused({ refreshToken: native }, "another consent's");
      await expectRefused({ refreshToken: own, accountId: 'another' }, "customer's");
      await expectRefused({ refreshToken: own, consentId: bank.consent(other) }, "client's");
      for (const token of [own, native]) expectStatus(await bank.refresh(app, token), 200);

      const results = await Promise.allSettled([importing(), importing({ consentId: bank.consent(other) })]);
      expect(results.map(({ status }) => status).sort()).to.deep.equal(['fulfilled', 'rejected']);
    });

    it("brings back no token of the bank's own that has ended, and widens none", async () => {
      const [used, ended, old] = [await ownToken(), await ownToken(), await ownToken()];
      expectStatus(await earlier.refresh(there(earlier), used), 200);
      await expectRefused({ refreshToken: used }, 'has been used');
      await bank.provider.Grant.adapter.destroy((await bank.provider.RefreshToken.find(ended)).grantId);
      await expectRefused({ refreshToken: ended }, 'was revoked');
      await expectRefused({ refreshToken: await ownToken({ scope: 'openid payments' }) }, "scope 'accounts'");
      // Our own adapter has dropped an expired token, which is then like another server's.
      if (!places.options.store) return;
      travel(15 * 86_400);
      await expectRefused({ refreshToken: old }, 'has expired');
    });

    it('names a wrong argument, such as a token with a stray space or line end', async () => {
      const tokens = ['', ` ${refreshToken}`, `${refreshToken}\r`, `\uFEFF${refreshToken}`, 7];
      for (const wrong of [
        { consentId: '' },
        { accountId: undefined },
        ...tokens.map((each) => ({ refreshToken: each })),
      ])
        await expectRefused(wrong, Object.keys(wrong)[0]);
    });
  });
}

describe("the manual's script for WSO2's tokens", () => {
  it('imports a file as Windows saves it, names each bad line without its token, and can run again', async () => {
    const bank = await startConsentBank();
    const app = await bank.onboard();
    const tokens = Array.from({ length: 40 }, () => randomUUID());
    const lineOf = (refreshToken, consentId = bank.consent(app)) =>
      JSON.stringify({ consentId, accountId: 'customer', refreshToken });
    const lines = [...tokens.map((token) => lineOf(token)), '', 'secret', lineOf('secret', 'aac-unknown'), ''];
    const file = Buffer.from(`\uFEFF${lines.join('\r\n')}`);

    const [script] = blocksOf('moving.md', 'Moving the consents', 'js');
    const run = (async () => {}).constructor('dcr', 'readFileSync', 'console', script.replace(/^import .*/, ''));
    for (const counts of [
      { imported: 40, unchanged: 0 },
      { imported: 0, unchanged: 40 },
    ]) {
      const printed = [];
      await run(bank.dcr, () => file, { log: (line) => printed.push(line) });
      expect(printed.pop()).to.deep.equal({ ...counts, refused: 2 });
      expect(printed.sort().join())
        .to.match(/^Line 42: .*JSON.*Line 43: .*aac-unknown/)
        .and.not.include('secret');
    }
    expectStatus(await bank.refresh(app, tokens[0]), 200);
  });
});

describe('an imported token', () => {
  it("is for the host's default resource, or for those that it had", async () => {
    const resourceIndicators = {
      defaultResource: () => API,
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope: 'accounts' }),
    };
    const config = { adapter: hostAdapter(), features: { resourceIndicators } };
    const [earlier, bank] = [await startBank({ config }), await startConsentBank({ config })];
    const app = await earlier.onboard();
    const own = (await earlier.userTokens(app, { resource: `${API}/v2` })).refresh_token;
    for (const [refreshToken, aud] of [
      ['old', API],
      [own, `${API}/v2`],
    ]) {
      await bank.dcr.consents.import({ consentId: bank.consent(app), accountId: 'customer', refreshToken });
      const params = { grant_type: 'refresh_token', refresh_token: refreshToken };
      const { access_token } = expectStatus(await bank.token(app.tpp, app.client, params), 200);
      expect(await bank.introspect(access_token)).to.include({ aud, scope: 'accounts' });
    }
  });
});

describe('an import that is cut short', () => {
  const DOWN = new Error('connect ECONNREFUSED');
  let adapter, bank, earlier, app, onFindAccount, given;
  before(async () => {
    adapter = flaky(DOWN);
    const hooked = async (ctx, sub) => (await onFindAccount?.()) ?? findAccount(ctx, sub);
    earlier = await startBank({ config: { adapter } });
    bank = await startConsentBank({ config: { adapter, findAccount: hooked } });
    app = await earlier.onboard();
  });
  beforeEach(async () => {
    onFindAccount = undefined;
    const refreshToken = (await earlier.userTokens(app)).refresh_token;
    given = { consentId: bank.consent(app), accountId: 'customer', refreshToken };
  });
  const failing = () => rejection(bank.dcr.consents.import(given));

  it("by the host's adapter or findAccount rejects with 503", async () => {
    for (const call of ['RefreshToken.find', 'Grant.upsert']) {
      adapter.fails = call;
      expect(await failing()).to.include({ status: 503, cause: DOWN });
    }
    onFindAccount = () => Promise.reject(DOWN);
    expect(await failing()).to.include({ status: 503, cause: DOWN });
  });

  it('does not bring back a token that the TPP revokes before the second try', async () => {
    adapter.fails = 'Grant.upsert';
    await failing();
    expectStatus(await bank.form(app.tpp, app.client, '/token/revocation', { token: given.refreshToken }), 200);
    expect((await failing()).message).to.include('was revoked');
    expectRefusal(await bank.refresh(app, given.refreshToken), 400, 'invalid_grant');
  });

  it('by revoke says so', async () => {
    const { upsert } = adapter.prototype;
    adapter.prototype.upsert = function (...args) {
      if (this.model !== 'RefreshToken') return upsert.apply(this, args);
      adapter.prototype.upsert = upsert;
      return bank.revoke(given.consentId).then(() => this.upsert(...args));
    };
    expect((await failing()).message).to.include('revoked here');
  });
});

describe("a moved token, on an adapter that lists each grant's tokens,", () => {
  it("outlives the revocation of its old grant's other token, and the sign-out of its old session", async function () {
    needs(this, 'redis-server');
    const adapter = exampleAdapter((await startRedis()).connect());
    const earlier = await startBank({ config: { adapter, expiresWithSession: () => true } });
    const bank = await startConsentBank({ config: { adapter } });
    const app = await earlier.onboard();
    for (const end of [
      (_browser, token) => bank.form(app.tpp, app.client, '/token/revocation', { token }),
      (browser) => browser.follow(`${bank.issuer}/session/end`),
    ]) {
      const browser = newBrowser();
      async function ownToken() {
        const query = new URLSearchParams({ client_id: app.id, request: await earlier.requestObject(app) });
        const { answer } = await browser.follow(`${earlier.issuer}/auth?${query}`);
        return expectStatus(await earlier.redeem(app, answer.code), 200).refresh_token;
      }
      const [left, refreshToken] = [await ownToken(), await ownToken()];
      await bank.dcr.consents.import({ consentId: bank.consent(app), accountId: 'customer', refreshToken });
      await end(browser, left);
      const refresh = (token) => bank.token(app.tpp, app.client, { grant_type: 'refresh_token', refresh_token: token });
      expectRefusal(await refresh(left), 400, 'invalid_grant');
      expectStatus(await refresh(refreshToken), 200);
    }
  });
});

describe("an export's consents", () => {
  let adapter, consents, old, next, app, records, kept, ids;
  const start = () => startConsentBank({ consents, config: { adapter }, options: { store: memoryAdapter() } });
  const restore = (given = records, options) => next.applications.import(given, { restore: true, ...options });
  const importing = (bank, consentId) =>
    bank.dcr.consents.import({ consentId, accountId: 'customer', refreshToken: 'old' });
  beforeEach(async () => {
    [adapter, consents] = [hostAdapter(), new Map()];
    [old, next] = [await start(), await start()];
    app = await old.onboard();
    ids = {
      live: old.consent(app),
      paid: old.consent(app, PAYMENT),
      revoked: old.consent(app),
      imported: old.consent(app),
    };
    kept = await old.tokens(app, ids.live);
    await old.tokens(app, ids.paid);
    await old.revoke(ids.revoked);
    await importing(old, ids.imported);
    await (await old.begin(app, old.consent(app))).deny();
    records = await exportOf(old);
    app = { ...app, takeToken: (params) => next.token(app.tpp, app.client, params) };
  });

  it('come back in another store, so that changing the store ends none and frees none', async () => {
    expect(records.map(({ type }) => type)).to.deep.equal(['application', ...Array(4).fill('consent')]);
    expect(JSON.stringify(records)).to.not.include('"old"').and.not.include(kept.refresh_token);
    const all = { imported: 5, unchanged: 0, refused: [] };
    expect([await restore(records, { dryRun: true }), await exportOf(next)]).to.deep.equal([all, []]);
    expect([await restore(), await restore()]).to.deep.equal([all, { ...all, imported: 0, unchanged: 5 }]);
    expect(await exportOf(next)).to.deep.equal(records);

    for (const token of [kept.refresh_token, 'old']) expectStatus(await next.refresh(app, token), 200);
    expectError(await (await next.begin(app, ids.paid)).finish(never), 'access_denied', 'already been approved');
    expectError(await (await next.begin(app, ids.live)).finish({ ...never, accountId: 'another' }), 'access_denied');
    expect((await rejection(importing(next, ids.revoked))).message).to.include('revoked here');
    expect(await importing(next, ids.imported)).to.deep.equal({ imported: false });
    expect(await next.revoke(ids.live)).to.equal(true);
    await expectEnded(next, app, [kept]);
  });

  it('undo no later revocation', async () => {
    await next.revoke(ids.live);
    const { refused } = await restore();
    expect(refused).to.have.length(1);
    expect(refused[0].description).to.include(ids.live).and.include('overwrites nothing');
    await expectEnded(next, app, [kept]);
  });

  it('are refused where they are not as export wrote them', async () => {
    const [, live, paid] = records;
    const changed = (fields) => ({ ...live, consent: { ...live.consent, ...fields } });
    const { refused } = await restore([
      changed({ authorisations: paid.consent.authorisations }),
      changed({ revocations: 'no' }),
    ]);
    expect(refused.map(({ description }) => /consent\.(\w+):/.exec(description)[1])).to.deep.equal([
      'authorisations',
      'revocations',
    ]);
    expect(await exportOf(next)).to.deep.equal([]);
  });
});
