import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { hostAdapter } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { atEnd, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { expectError, newHold, startConsentBank } from '../support/consents.js';
import { exampleAdapter } from '../support/example-adapter.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { STORES } from '../support/stores.js';

/** As an adapter whose index of a grant's tokens has expired. */
const forgetful = () =>
  class extends hostAdapter() {
    async revokeByGrantId() {}
  };

async function expectEnded(bank, app, all) {
  for (const { code, access_token, refresh_token } of all) {
    if (code) expectRefusal(await bank.redeem(app, code), 400, 'invalid_grant');
    if (refresh_token) {
      expectRefusal(await bank.refresh(app, refresh_token), 400, 'invalid_grant');
      expect(await bank.provider.RefreshToken.find(refresh_token)).to.equal(undefined);
    }
    if (access_token) {
      expect(await bank.isActive(access_token)).to.equal(false);
      expect(await bank.provider.AccessToken.find(access_token)).to.equal(undefined);
    }
  }
}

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
        findConsent: (id) => (isArmed ? other.revoke(id) : Promise.resolve()).then(() => other.consents.get(id)),
      },
    });
    const client = await other.onboard();
    const journey = await other.begin(client, other.consent(client));
    isArmed = true;
    expectError(await journey.finish({ record: expect.fail }), 'access_denied', 'ended');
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

  for (const [how, end] of Object.entries({
    'a code that is used twice': async (id) => {
      const { code } = await (await bank.begin(app, id)).finish();
      expectStatus(await bank.redeem(app, code), 200);
      expectRefusal(await bank.redeem(app, code), 400, 'invalid_grant', 'already used');
    },
    'a refresh token that the TPP revokes': async (id) => {
      const { refresh_token: token } = await bank.tokens(app, id);
      expectStatus(await bank.form(app.tpp, app.client, '/token/revocation', { token }), 200);
    },
  })) {
    it(`is as final when the provider ends the grant, for ${how}`, async () => {
      const id = bank.consent(app);
      const earlier = await bank.tokens(app, id);
      const { grantId } = await bank.provider.AccessToken.find(earlier.access_token);
      await end(id);
      const later = await bank.tokens(app, id);
      await expectEnded(bank, app, [earlier]);
      await bank.provider.Grant.adapter.destroy(grantId);
      expect(await bank.isActive(later.access_token)).to.equal(true);
    });
  }

  it('keeps to the stored format, by which a later release finds these grants', async () => {
    const key = 'ob.LbHhTf1kzmiTNYpilssQx9QA';
    const { rows } = bank.provider.Grant.adapter.constructor;
    const stored = (id) => JSON.parse(rows.get(`Grant:${id}`) ?? 'null');
    bank.consents.set('aac-1', { clientId: app.id, scope: 'accounts', longLived: true });
    await bank.tokens(app, 'aac-1');
    expect(stored(`${key}.000000000000000`).openid.consent).to.deep.equal({ id: 'aac-1', longLived: true });
    await bank.revoke('aac-1');
    await bank.tokens(app, 'aac-1');
    expect(stored(`${key}.000000000000000`)).to.equal(null);
    expect(stored(`${key}.${stored(key).generation}`)).to.include({ clientId: app.id });
  });

  it('fails closed on an adapter that drops a field', async () => {
    class Columns extends hostAdapter() {
      upsert(id, { generation: _, ...payload }) {
        return super.upsert(id, payload);
      }
    }
    const other = await startConsentBank({ config: { adapter: Columns } });
    const client = await other.onboard();
    const id = other.consent(client);
    await other.revoke(id);
    expectError(await (await other.begin(client, id)).finish(), 'temporarily_unavailable');
    expect(other.errors[0].message).to.include('must keep every field');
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

for (const [name, make] of Object.entries({
  'our adapter': memoryAdapter,
  'an adapter that misses tokens': forgetful,
})) {
  describe(`revoke, with ${name}, while each step in turn is held of`, () => {
    // Every call of an adapter or a hook is two steps: before it has acted, and after.
    let countdown = -1;
    let hold;
    const step = () => (countdown-- === 0 ? hold.wait() : undefined);
    const stepped =
      (call) =>
      async (...args) => {
        await step();
        const result = await call(...args);
        await step();
        return result;
      };
    let slow;
    let other;
    let app;

    before(async () => {
      const adapter = make();
      const held = (model) => {
        const inner = adapter.prototype ? new adapter(model) : adapter(model);
        const calls = ['find', 'findByUid', 'upsert', 'consume', 'destroy', 'revokeByGrantId'];
        return Object.fromEntries(calls.map((call) => [call, stepped((...args) => inner[call](...args))]));
      };
      const [consents, store] = [new Map(), memoryAdapter()];
      slow = await startConsentBank({
        consents,
        options: { store, findConsent: stepped((id) => consents.get(id)) },
        config: { adapter: held, rotateRefreshToken: true },
      });
      other = await startConsentBank({ consents, options: { store }, config: { adapter } });
      app = await slow.onboard();
    });

    /** Each prepares on the slow instance, and gives the call to be held. That gives what the TPP got. */
    const CALLS = {
      async approve(id) {
        const journey = await slow.begin(app, id);
        return async () => {
          const decision = await journey.approve({ record: stepped(() => {}) });
          const { answer } = await journey.next(decision);
          if (!decision.approved) expect(answer).to.have.property('error');
          return answer;
        };
      },
      async 'a code exchange'(id) {
        const { code } = await (await slow.begin(app, id)).finish();
        return async () => (await slow.redeem(app, code)).body;
      },
      async 'a refresh'(id) {
        const { refresh_token } = await slow.tokens(app, id);
        return async () => (await slow.refresh(app, refresh_token)).body;
      },
    };

    for (const [call, prepare] of Object.entries(CALLS)) {
      it(call, async () => {
        const appThere = { ...app, takeToken: (params) => other.token(app.tpp, app.client, params) };
        let index = 0;
        for (; ; index++) {
          const id = slow.consent(app);
          const earlier = await slow.tokens(app, id);
          const run = await prepare(id);
          [countdown, hold] = [index, newHold()];
          const running = run();
          const isHeld = await Promise.race([hold.reached, running.then(() => false)]);
          countdown = -1;
          if (!isHeld) break;

          // As a bank does: first in its own systems, and then here.
          const consent = slow.consents.get(id);
          slow.consents.delete(id);
          expect(await other.revoke(id)).to.equal(true);
          await expectEnded(other, appThere, [earlier]);

          // The next step is held too, as the instance may die there.
          const first = hold;
          [countdown, hold] = [0, newHold()];
          first.release();
          await Promise.race([hold.reached, running]);
          countdown = -1;
          expect(await other.isActive(earlier.refresh_token, app), `step ${index}`).to.equal(false);
          hold.release();
          const got = await running;

          slow.consents.set(id, consent);
          const later = await slow.tokens(app, id);
          await expectEnded(slow, app, [earlier, got]);
          expect(await slow.isActive(later.access_token), `step ${index}`).to.equal(true);
        }
        expect([index >= 12, slow.errors]).to.deep.equal([true, []]);
      });
    }
  });
}
