import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { digestOf } from '../../src/consents/ids.ts';
import { unavailable } from '../../src/domain/refusal.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { atEnd, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import {
  expectEnded,
  expectError,
  finderOf,
  forgetful,
  never,
  newHold,
  startConsentBank,
} from '../support/consents.js';
import { exampleAdapter } from '../support/example-adapter.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { STORES } from '../support/stores.js';

describe('revoke', () => {
  let bank;
  let app;
  before(async () => {
    bank = await startConsentBank({ config: { adapter: forgetful() }, options: { store: memoryAdapter() } });
    app = await bank.onboard();
  });

  it('says whether it found a grant, and names a wrong id', async () => {
    const [id, payment] = [bank.consent(app), bank.consent(app, { longLived: false })];
    await bank.tokens(app, id);
    await bank.tokens(app, payment);
    expect([await bank.revoke(id), await bank.revoke(id), await bank.revoke('aac-unknown')]).to.deep.equal([
      true,
      false,
      false,
    ]);
    travel(3600);
    expect(await bank.revoke(payment)).to.equal(false);
    for (const wrong of [undefined, '', 7])
      expect((await rejection(bank.revoke(wrong))).message).to.include("consent's id");
  });

  it('tells the TPP that the consent has ended', async () => {
    const id = bank.consent(app);
    const { refresh_token, access_token } = await bank.tokens(app, id);
    const { code } = await (await bank.begin(app, id)).finish();
    const journey = await bank.begin(app, id);
    const decision = await journey.approve();
    await bank.revoke(id);
    for (const answer of [await bank.refresh(app, refresh_token), await bank.redeem(app, code)])
      expectRefusal(answer, 400, 'invalid_grant', 'The consent has ended');
    expectStatus(await bank.userinfo(app.tpp, access_token), 401);
    expectError((await journey.next(decision)).answer, 'access_denied', 'ended');
  });

  it('ends an access token that the host looks up at the token endpoint, as a token exchange does', async () => {
    let subject;
    const found = [];
    async function extraTokenClaims({ oidc }) {
      if (subject) found.push((await oidc.provider.AccessToken.find(subject)) !== undefined);
    }
    const own = await startConsentBank({ config: { adapter: forgetful(), extraTokenClaims } });
    const client = await own.onboard();
    const id = own.consent(client);
    subject = (await own.tokens(client, id)).access_token;
    await client.takeToken();
    await own.revoke(id);
    await client.takeToken();
    expect(found).to.deep.equal([true, false]);
  });

  it('works during a suspension', async () => {
    const client = await bank.onboard();
    const id = bank.consent(client);
    const tokens = await bank.tokens(client, id);
    await bank.applications.suspend(client.id);
    expect(await bank.revoke(id)).to.equal(true);
    await bank.applications.resume(client.id);
    await expectEnded(bank, client, [tokens]);
  });

  it('runs no record for an approve that it overtook', async () => {
    let isArmed = false;
    const other = await startConsentBank({
      options: {
        findConsent: (id) => (isArmed ? other.revoke(id) : Promise.resolve()).then(() => finderOf(other.consents)(id)),
      },
    });
    const client = await other.onboard();
    const journey = await other.begin(client, other.consent(client));
    isArmed = true;
    expectError(await journey.finish(never), 'access_denied', 'ended');
  });

  it('leaves no grant or access token in the adapter, also where approve was saving one', async () => {
    const hold = newHold();
    let isArmed = false;
    class Slow extends hostAdapter() {
      async upsert(id, payload) {
        if (isArmed && payload.openid) await hold.wait();
        return super.upsert(id, payload);
      }
    }
    const other = await startConsentBank({ config: { adapter: Slow } });
    const client = await other.onboard();
    const id = other.consent(client);
    await other.tokens(client, id);
    const journey = await other.begin(client, id);
    isArmed = true;
    const finishing = journey.finish();
    await hold.reached;
    await other.revoke(id);
    hold.release();
    expectError(await finishing, 'access_denied', 'ended');
    expect(
      [...new Slow('Grant').all(), ...new Slow('AccessToken').all()].filter(({ clientId }) => clientId),
    ).to.deep.equal([]);
  });

  describe('and a backup:', () => {
    let adapter, store, site, client, id, tokens;
    const copyOf = ({ rows }) => new Map(rows);
    const restore = (backup) => backup.forEach((row, key) => void adapter.rows.set(key, row));
    beforeEach(async () => {
      [adapter, store] = [hostAdapter(), memoryAdapter()];
      site = await startConsentBank({ config: { adapter }, options: { store } });
      client = await site.onboard();
      id = site.consent(client);
      tokens = await site.tokens(client, id);
    });
    /** Gives the function that puts the store's record back as it is now. */
    function backUpStore() {
      const { consents } = ownStore(store);
      const saved = consents.find(digestOf(id));
      return () => Object.assign(consents, { find: () => saved });
    }

    it('a restore of the adapter brings nothing back', async () => {
      const backup = copyOf(adapter);
      await site.revoke(id);
      restore(backup);
      expect(await site.isActive(tokens.access_token)).to.equal(false);
      await expectEnded(site, client, [tokens]);
    });

    it('nor does it bring back the tokens of a code that was used twice', async () => {
      const { code } = await (await site.begin(client, id)).finish();
      const first = expectStatus(await site.redeem(client, code), 200);
      const backup = copyOf(adapter);
      expectRefusal(await site.redeem(client, code), 400, 'invalid_grant');
      restore(backup);
      await expectEnded(site, client, [first]);
    });

    it('a restore of the store brings nothing back, also where revoke got 503 after its write', async () => {
      const restoreStore = backUpStore();
      const { consents } = ownStore(store);
      const { write } = consents;
      consents.write = (change) => write(change).then(() => Promise.reject(unavailable('The reply was lost')));
      expect(await rejection(site.revoke(id))).to.include({ status: 503 });
      expect(site.events.at(-1)).to.include({ type: 'unconfirmed', change: 'consent_revoked', consentId: id });
      restoreStore();
      await expectEnded(site, client, [tokens]);
    });

    it('a restore of both gives no new token for a consent that the bank has ended', async () => {
      const [backup, restoreStore] = [copyOf(adapter), backUpStore()];
      site.consents.delete(id);
      await site.revoke(id);
      restore(backup);
      restoreStore();
      expect(await site.isActive(tokens.access_token)).to.equal(true);
      expectRefusal(await site.refresh(client, tokens.refresh_token), 400, 'invalid_grant');
    });

    it('an adapter that cannot remove the grant fails no revocation', async () => {
      adapter.prototype.destroy = adapter.prototype.revokeByGrantId = () => Promise.reject(new Error('read-only'));
      const warnings = await warningsOf(async () => expect(await site.revoke(id)).to.equal(true));
      expect(warnings.join()).to.include('read-only');
      await expectEnded(site, client, [tokens]);
    });

    it('the record lasts ten years past the last grant, or 90 days for a payment', async () => {
      const [payment, end] = [
        site.consent(client, { longLived: false }),
        site.consent(client, { expiresAt: new Date(4e12) }),
      ];
      for (const each of [payment, end]) await site.tokens(client, each);
      for (const each of [end, 'aac-unknown']) await site.revoke(each);
      const keptUntil = async (each) => JSON.parse(await ownStore(store).consents.find(digestOf(each))).keptUntil;
      const days = async (each, from = Date.now() / 1000) => Math.round(((await keptUntil(each)) - from) / 86_400);
      expect([await days(payment), await days(id), await days(end, 4e9), await days('aac-unknown')]).to.deep.equal([
        90, 7306, 3653, 3653,
      ]);
    });
  });

  const sharing = (name) => async (test) => {
    const { program, start, connect, adapter } = STORES[name];
    needs(test, program);
    const { url } = await start();
    return () => {
      const connection = connect(url).on('error', () => {});
      atEnd(() => (connection.disconnect ?? connection.end).call(connection));
      return { config: { adapter: adapter(connection) } };
    };
  };
  for (const [name, prepare] of Object.entries({
    Redis: sharing('Redis'),
    Postgres: sharing('Postgres'),
    async "oidc-provider's example adapter"(test) {
      needs(test, 'redis-server');
      const redis = (await startRedis()).connect();
      return () => ({ config: { adapter: exampleAdapter(redis) }, options: { store: redisAdapter(redis) } });
    },
  })) {
    it(`ends one consent's codes and tokens for good, from another instance, on ${name}`, async function () {
      const places = await prepare(this);
      const [one, two] = [await startConsentBank(places()), await startConsentBank(places())];
      const client = await one.onboard();
      const id = one.consent(client, { expiresAt: new Date('9999-12-31') });
      const bystander = await one.tokens(client, one.consent(client));
      const ended = [];
      for (const _ of [1, 2]) {
        const tokens = await one.tokens(client, id);
        await expectEnded(one, client, ended);
        ended.push(tokens, await one.tokens(client, id), await (await one.begin(client, id)).finish());
        expect([await one.isActive(tokens.access_token), await two.revoke(id)]).to.deep.equal([true, true]);
        await expectEnded(one, client, ended);
      }
      expectStatus(await one.refresh(client, bystander.refresh_token), 200);
    });
  }
});
