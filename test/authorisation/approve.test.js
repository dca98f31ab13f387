import { createHmac } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { unavailable } from '../../src/domain/refusal.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { finishesWithin } from '../../src/time.ts';
import { ARRANGEMENTS } from '../support/arrangements.js';
import { hostAdapter } from '../support/bank.js';
import { newBrowser } from '../support/browser.js';
import { expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { CA, expectError, flaky, naming, never, newHold, PAYMENT, SCA, startConsentBank } from '../support/consents.js';
import { blocksOf } from '../support/manual.js';
import { withFastWaits } from '../support/time-limits.js';
import { claimsOf, enrol } from '../support/world.js';

const [PAIRWISE] = blocksOf('authorisation.md', 'A different `sub` for each TPP', 'js');
const ago = (seconds) => new Date(Date.now() - seconds * 1000);

describe("the bank's page", () => {
  let bank;
  let app;
  let id;
  let licence = { active: true };
  const accounts = new Map();
  before(async () => {
    const findAccount = (_ctx, sub) =>
      accounts.has(sub) ? accounts.get(sub)() : { accountId: sub, claims: () => ({ sub }) };
    bank = await startConsentBank({ config: { findAccount }, options: { licence: { check: () => licence } } });
    app = await bank.onboard();
  });
  beforeEach(() => {
    id = bank.consent(app);
    bank.errors.length = 0;
  });
  const finish = async (claims, approval) => (await bank.begin(app, id, claims)).finish(approval);

  it('is told the consent and the application, with its agent', async () => {
    for (const [given, onBehalfOf] of [['Example Agent Ltd', 'Example Agent Ltd'], [null], [''], [' ']]) {
      const agent = await bank.onboard({}, await enrol({ software_on_behalf_of_org: given }));
      const consentId = bank.consent(agent);
      const asked = await (await bank.begin(agent, consentId)).request();
      expect(asked).to.deep.include({ consentId });
      expect(asked.application).to.include({ clientId: agent.id, name: 'Example Budget App' });
      expect(asked.application.onBehalfOf).to.equal(onBehalfOf);
    }
  });

  describe('is told how things stand', () => {
    const standing = async (journey) => {
      const { decision, authorised } = await journey.request();
      return { decision, authorised };
    };

    for (const [kind, fields, afterRevoke] of [
      ['payment', PAYMENT, true],
      ['long-lived consent', {}, false],
    ]) {
      it(`in each tab of a ${kind}`, async () => {
        id = bank.consent(app, fields);
        const [first, second] = [await bank.begin(app, id), await bank.begin(app, id)];
        expect(await standing(first)).to.deep.equal({ decision: undefined, authorised: false });
        const decision = await first.approve();
        expect(await standing(first)).to.deep.equal({ decision, authorised: true });
        expect(await standing(second)).to.deep.equal({ decision: undefined, authorised: true });
        const refusal = await second.deny();
        await bank.revoke(id);
        expect(await standing(second)).to.deep.equal({ decision: refusal, authorised: afterRevoke });
      });
    }

    it('once an approval that is under way has finished', async () => {
      id = bank.consent(app, PAYMENT);
      const [first, second, hold] = [await bank.begin(app, id), await bank.begin(app, id), newHold()];
      const approving = first.approve({ record: hold.wait });
      await hold.reached;
      const asking = Promise.all([first, second].map(standing));
      await sleep(100);
      hold.release();
      expect(await asking).to.deep.equal([
        { decision: await approving, authorised: true },
        { decision: undefined, authorised: true },
      ]);
    });

    it('so that it offers an approval again whose decision could not be saved', async () => {
      const Adapter = flaky(unavailable('The adapter is down'));
      const own = await startConsentBank({ config: { adapter: Adapter } });
      const mine = await own.onboard();
      const journey = await own.begin(mine, own.consent(mine, PAYMENT));
      Adapter.fails = 'Interaction.upsert';
      await rejection(journey.approve());
      expect(await standing(journey)).to.deep.equal({ decision: undefined, authorised: false });
      expect(await journey.finish(never)).to.have.property('code');
    });
  });

  it("leaves words for a customer on the bank's error page, where the TPP is suspended", async () => {
    const stopped = await bank.onboard();
    await bank.applications.suspend(stopped.id);
    expect((await bank.begin(stopped, bank.consent(stopped))).page.text).to.include('firm that runs');
  });

  it('has the TPP advise a check, and no second try, once record has started', async () => {
    const Adapter = flaky(new Error('down'));
    const own = await startConsentBank({ config: { adapter: Adapter } });
    const mine = await own.onboard();
    const failToSave = () => Object.assign(Adapter, { fails: 'Grant.upsert' });
    for (const record of [() => Promise.reject(new Error('timed out')), failToSave]) {
      const answer = await (await own.begin(mine, own.consent(mine, PAYMENT))).finish({ record });
      expectError(answer, 'temporarily_unavailable', /may have recorded it.*check in the app/);
    }
  });

  it('is reached by every request, also of a customer who has just approved that consent', async () => {
    const browser = newBrowser();
    await bank.tokens(app, id, { browser });
    expect(await (await bank.begin(app, id, {}, browser)).request()).to.include({ consentId: id });
    expectError((await bank.begin(app, id, { prompt: 'none' }, browser)).answer, 'login_required');
  });

  it('gets no code with a grant of its own, or with that of an earlier approve', async () => {
    const { access_token } = await bank.tokens(app, id);
    const own = new bank.provider.Grant({ accountId: 'customer', clientId: app.id });
    own.addOIDCScope('openid accounts');
    own.addOIDCClaims(['openbanking_intent_id']);
    for (const grantId of [await own.save(), (await bank.provider.AccessToken.find(access_token)).grantId]) {
      const journey = await bank.begin(app, id);
      const { answer } = await journey.next(
        await journey.result({ login: { accountId: 'customer' }, consent: { grantId } }),
      );
      expectError(answer, 'server_error', 'approve');
      expect(bank.errors.pop().message).to.include('approve');
    }
  });

  it('may sign the customer in on one page, and approve on the next', async () => {
    const login = await bank.begin(app, id, { prompt: 'login' });
    const authTime = new Date();
    const signedIn = await login.result({ login: { accountId: 'customer' } });
    travel(60);
    expect(await (await login.next(signedIn)).finish({ authTime })).to.have.property('code');
  });

  it('takes no old sign-in for a new one because an earlier page reported it', async () => {
    for (const claims of [{ max_age: 0 }, { prompt: 'login' }]) {
      const login = await bank.begin(app, id, claims);
      const page = await login.next(await login.result({ login: { accountId: 'customer', ts: now() - 3600 } }));
      expectError(await page.finish({ ...never, authTime: ago(3600) }), 'login_required');
    }
  });

  it('denies with access_denied, and makes no grant', async () => {
    const journey = await bank.begin(app, id);
    const decision = await journey.deny();
    expect(decision.approved).to.equal(false);
    expectError((await journey.next(decision)).answer, 'access_denied');
    expect(await bank.revoke(id)).to.equal(false);
  });

  it('asks findConsent again, then awaits record, and only then saves the grant', async () => {
    const gone = await bank.begin(app, id);
    const consent = bank.consents.get(id);
    bank.consents.delete(id);
    expectError(await gone.finish(never), 'access_denied', 'no consent');
    bank.consents.set(id, consent);

    const order = [];
    bank.provider.once('grant.saved', () => order.push('saved'));
    await finish({}, { record: () => sleep(20).then(() => order.push('recorded')) });
    expect(order).to.deep.equal(['recorded', 'saved']);
  });

  it('gives temporarily_unavailable when record throws, and leaves the consent to anyone', async () => {
    const fault = new Error('the ledger is down');
    const answer = await finish({}, { record: () => Promise.reject(fault) });
    expectError(answer, 'temporarily_unavailable', /^(?!.*ledger)/);
    expect(bank.errors).to.deep.equal([fault]);
    expect(await finish({}, { accountId: 'another' })).to.have.property('code');
  });

  it('denies a consent that expires while it is recorded', async () => {
    bank.consents.get(id).expiresAt = ago(-30);
    expectError(await finish({}, { record: () => travel(30) }), 'access_denied', 'ended');
  });

  it('gives no code for a consent that expires before the browser is back', async () => {
    // This adapter keeps what has expired, and the provider takes that for 15 seconds more.
    const other = await startConsentBank({ config: { adapter: hostAdapter() } });
    const client = await other.onboard();
    const journey = await other.begin(client, other.consent(client, { expiresAt: ago(-30) }));
    const decision = await journey.approve();
    travel(30);
    expectError((await journey.next(decision)).answer, 'access_denied', 'ended');
  });

  it('cannot approve another consent than the one that it showed', async () => {
    for (const consentId of [bank.consent(app), undefined, null, [id]])
      expectError(await finish({}, { ...never, consentId }), 'access_denied', 'another consent');
  });

  it('rejects a wrong argument by name, and can then try again', async () => {
    const journey = await bank.begin(app, id);
    for (const wrong of [
      { accountId: '' },
      { acr: 'sca' },
      { authTime: now() },
      { record: true },
      { authTime: undefined },
      { authTime: new Date(Number.NaN) },
    ]) {
      const error = await rejection(journey.approve(wrong));
      expect(error).to.be.an.instanceOf(TypeError).with.property('message').that.includes(Object.keys(wrong)[0]);
    }
    expect(await journey.finish()).to.have.property('code');
  });

  it("keeps a consent with its customer, by findConsent's accountId or by its grant", async () => {
    bank.consents.get(id).accountId = 'another';
    expectError(await finish({}, never), 'access_denied', 'another customer');
    bank.consents.get(id).accountId = undefined;
    const { access_token } = await bank.tokens(app, id);
    expectError(await finish({}, { ...never, accountId: 'another' }), 'access_denied', 'another customer');
    await bank.tokens(app, id);
    expect(await bank.isActive(access_token)).to.equal(true);
    await bank.revoke(id);
    expectError(await finish({}, { ...never, accountId: 'another' }), 'access_denied', 'another customer');
  });

  it('approves a payment once, whatever findConsent says, also past a revocation', async () => {
    const payment = bank.consent(app, PAYMENT);
    const tabs = [await bank.begin(app, payment), await bank.begin(app, payment), await bank.begin(app, payment)];
    const { code } = await tabs[0].finish();
    expectError(await tabs[1].finish(never), 'access_denied', 'already been approved');
    expectStatus(await bank.redeem(app, code), 200);
    await bank.revoke(payment);
    expectError(await tabs[2].finish(never), 'access_denied', 'already been approved');
  });

  it("lets a payment's second tab go on when the first tab's record fails, and waits for that only briefly", async () => {
    const [payment, hold] = [bank.consent(app, PAYMENT), newHold()];
    const tabs = [await bank.begin(app, payment), await bank.begin(app, payment), await bank.begin(app, payment)];
    const first = tabs[0].finish({ record: () => hold.wait().then(() => Promise.reject(new Error('down'))) });
    await hold.reached;
    expectError(await withFastWaits(() => tabs[1].finish(never)), 'temporarily_unavailable', 'another request');
    const third = tabs[2].finish();
    await sleep(100);
    hold.release();
    expectError(await first, 'temporarily_unavailable');
    expect(await third).to.have.property('code');
  });

  it('denies a consent that expired while the page was open', async () => {
    bank.consents.get(id).expiresAt = ago(-30);
    const journey = await bank.begin(app, id);
    travel(30);
    expectError(await journey.finish(never), 'access_denied', 'expired');
  });

  it('tells onAudit of an approval and a revocation, and keeps both out of the history', async () => {
    bank.events.length = 0;
    await finish();
    await bank.revoke(id);
    await bank.revoke('aac-unknown');
    expect(bank.events.map(({ type, consentId, clientId }) => [type, consentId, clientId])).to.deep.equal([
      ['consent_authorised', id, app.id],
      ['consent_revoked', id, app.id],
      ['consent_revoked', 'aac-unknown', undefined],
    ]);
    await bank.dcr.close();
    expect(JSON.stringify(await bank.dcr.history.list()))
      .to.include(app.id)
      .and.not.include('"consent_');
  });

  it('denies a customer that findAccount does not know, and serves the next in that browser', async () => {
    const browser = newBrowser();
    await bank.tokens(app, bank.consent(app), { browser, approval: { accountId: 'closed' } });
    accounts.set('closed', () => undefined);
    expectError(await finish({}, { ...never, accountId: 'closed' }), 'access_denied', 'does not know');
    await bank.tokens(app, id, { browser });
  });

  it('denies a customer for whom findAccount gives another account', async () => {
    accounts.set('alias', () => ({ accountId: 'customer' }));
    expectError(await finish({}, { ...never, accountId: 'alias' }), 'access_denied', 'does not know');
  });

  it('records nothing while findAccount fails', async () => {
    for (const fault of [new Error('down'), new TypeError('fetch failed', { cause: new Error('refused') })]) {
      accounts.set('remote', () => Promise.reject(fault));
      expectError(await finish({}, { ...never, accountId: 'remote' }), 'temporarily_unavailable');
      expect(bank.errors.splice(0)).to.deep.equal([fault]);
    }
  });

  for (const [subjects, config] of Object.entries({
    public: {},
    pairwise: new Function('createHmac', 'secret', `return { ${PAIRWISE} }`)(createHmac, 'throwaway'),
  })) {
    it(`gives login_required where the request names another customer, with ${subjects} subjects`, async () => {
      const other = await startConsentBank({ config });
      const client = await other.onboard();
      const { id_token } = await other.tokens(client, other.consent(client));
      const value = claimsOf(id_token).sub;
      expect(value === 'customer').to.equal(subjects === 'public');
      for (const claimsFor of [
        () => ({ id_token_hint: id_token }),
        (id) => ({ claims: naming(id, { sub: { value } }) }),
      ]) {
        const consentId = other.consent(client);
        const begin = () => other.begin(client, consentId, claimsFor(consentId));
        expectError(await (await begin()).finish({ ...never, accountId: 'another' }), 'login_required');
        expect(await (await begin()).finish()).to.have.property('code');
      }
    });
  }

  it('gives login_required for a sign-in that is too old for the request', async () => {
    for (const claims of [{ max_age: 60 }, { max_age: 0 }, { prompt: 'login' }]) {
      expectError(await finish(claims, { ...never, authTime: ago(120) }), 'login_required');
      expect(await finish(claims)).to.have.property('code');
    }
    const authTime = ago(120);
    const { id_token } = await finish({ max_age: 300 }, { authTime });
    expect(claimsOf(id_token).auth_time).to.equal(Math.floor(authTime / 1000));
  });

  it("takes a sign-in for new where the page's clock is a few seconds behind", async () => {
    const authTime = ago(2);
    expect(await finish({ prompt: 'login' }, { authTime })).to.have.property('code');
  });

  it('dates no sign-in in the future, whatever the clock of its page says', async () => {
    const { id_token } = await finish({ max_age: 300 }, { authTime: ago(-3600) });
    expect(claimsOf(id_token).auth_time).to.be.at.most(now());
  });

  for (const [acr, done, given] of [
    [{ essential: true, values: [SCA, CA] }, SCA, SCA],
    [{ essential: true, values: [SCA, CA] }, CA, CA],
    [{ essential: true, values: [CA] }, SCA, CA],
    [{ essential: true, value: CA }, SCA, CA],
    [{ essential: true }, CA, CA],
    [{ values: [SCA] }, CA, CA],
    [{ essential: true, value: SCA }, CA],
    [{ essential: true, values: [SCA] }, CA],
    [{ essential: true, values: ['urn:other'] }, SCA],
  ]) {
    it(`answers the acr ${JSON.stringify(acr)}, after ${done}, with ${given ?? 'access_denied'}`, async () => {
      const answer = await finish({ claims: naming(id, { acr }) }, { acr: done, ...(!given && never) });
      if (!given) return expectError(answer, 'access_denied', 'acr');
      const { id_token } = expectStatus(await bank.redeem(app, answer.code), 200);
      expect([answer.id_token, id_token].map((jwt) => claimsOf(jwt).acr)).to.deep.equal([given, given]);
    });
  }

  describe('records nothing for a TPP that, while the customer was there,', () => {
    afterEach(() => {
      licence = { active: true };
    });
    const relicense = (answer) => () => {
      licence = answer;
      travel(400);
    };
    for (const [what, change] of Object.entries({
      'was suspended': (client) => bank.applications.suspend(client.id),
      'was deleted': (client) => client.remove(),
      'gave up the scope': (client) => client.update({ scope: 'payments' }),
      'lost its licence': relicense({ active: false }),
      'lost the role': relicense({ active: true, roles: ['PISP'] }),
    })) {
      it(what, async () => {
        const client = await bank.onboard();
        const journey = await bank.begin(client, bank.consent(client));
        await change(client);
        const decision = await journey.approve(never);
        expect([decision.approved, bank.errors]).to.deep.equal([false, []]);
        expect((await journey.next(decision)).answer?.code).to.equal(undefined);
      });
    }
  });

  it('records nothing on an instance whose provider no longer takes the client', async () => {
    const [adapter, consents] = [memoryAdapter(), new Map()];
    const earlier = await startConsentBank({ consents, config: { adapter } });
    const pairwise = { subjectTypes: ['pairwise'], pairwiseIdentifier: (_ctx, sub) => sub };
    const later = await startConsentBank({ consents, config: { adapter, ...pairwise } });
    const client = await earlier.onboard();
    const journey = await earlier.begin(client, earlier.consent(client));
    const { answer } = await journey.next(await journey.approve(never, later));
    expectError(answer, 'access_denied', 'no longer exists');
  });

  it('gets 503 while the store is down, and can then try again', async () => {
    const store = memoryAdapter();
    const other = await startConsentBank({ options: { store }, config: { adapter: hostAdapter() } });
    const client = await other.onboard();
    const journey = await other.begin(client, other.consent(client));
    const { registry } = ownStore(store);
    registry.find = () => Promise.reject(unavailable('The store is down'));
    for (const call of [journey.request, () => journey.approve(never), journey.deny])
      expect(await rejection(call())).to.include({ status: 503 });
    delete registry.find;
    expect(await journey.finish()).to.have.property('code');
  });

  it('can try again at once where its decision could not be saved', async () => {
    const payment = bank.consent(app, PAYMENT);
    const journey = await bank.begin(app, payment);
    bank.provider.interactionResult = () => Promise.reject(new Error('down'));
    // The bank has recorded the payment, and gives it no more.
    await rejection(journey.approve({ record: () => bank.consents.delete(payment) }));
    delete bank.provider.interactionResult;
    const finishing = journey.finish(never);
    expect(await finishesWithin(finishing, 10_000)).to.equal(true);
    expectStatus(await bank.redeem(app, (await finishing).code), 200);
  });

  it('gives no other customer the grant of an approval whose decision could not be saved', async () => {
    const journey = await bank.begin(app, id);
    bank.provider.interactionResult = () => Promise.reject(new Error('down'));
    await rejection(journey.approve());
    delete bank.provider.interactionResult;
    expectError(await journey.finish({ ...never, accountId: 'another' }), 'access_denied', 'another customer');
  });

  it('is refused on that second try if the consent has expired since, or the TPP is suspended', async () => {
    const client = await bank.onboard();
    for (const meanwhile of [() => travel(60), () => bank.applications.suspend(client.id)]) {
      const journey = await bank.begin(client, bank.consent(client, { expiresAt: ago(-30) }));
      bank.provider.interactionResult = () => Promise.reject(new Error('down'));
      await rejection(journey.approve());
      delete bank.provider.interactionResult;
      await meanwhile();
      expect(await journey.approve(never)).to.include({ approved: false });
    }
  });

  it('is told that the sign-in is over, after it has finished or its client is gone', async () => {
    const client = await bank.onboard();
    const [done, orphan] = [await bank.begin(app, id), await bank.begin(client, bank.consent(client))];
    await Promise.all([done.finish(), client.remove()]);
    for (const call of [done.request, () => done.approve(never), done.deny, orphan.request])
      expect((await rejection(call())).name).to.equal('SessionNotFound');
  });
});

for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
  describe(`two decisions, with ${name}`, () => {
    let instances;
    let bank;
    let app;
    before(async () => {
      const places = { ...arrange(), consents: new Map() };
      instances = [await startConsentBank(places), await startConsentBank(places)];
      [bank] = instances;
      app = await bank.onboard();
    });

    it('leave the first of one interaction in force', async () => {
      const [approved, denied] = [await bank.begin(app, bank.consent(app)), await bank.begin(app, bank.consent(app))];
      for (const [journey, first] of [
        [approved, await approved.approve()],
        [denied, await denied.deny()],
      ]) {
        expect(await journey.approve({ ...never, accountId: 'another' }, instances[1])).to.deep.equal(first);
        expect(await journey.deny()).to.deep.equal(first);
        const { answer } = await journey.next(first);
        expect(answer.error ?? claimsOf(answer.id_token).sub).to.equal(
          journey === denied ? 'access_denied' : 'customer',
        );
      }
    });

    it('record once when they come at the same moment', async () => {
      const journey = await bank.begin(app, bank.consent(app));
      let records = 0;
      const decisions = await Promise.all([1, 2, 3].map(() => journey.approve({ record: () => records++ })));
      expect([records, ...decisions.map(({ approved }) => approved)]).to.deep.equal([1, true, true, true]);
    });

    for (const [where, index] of Object.entries({ 'one instance': 0, 'two instances': 1 })) {
      it(`wait for the first, on ${where}, although its record has used the payment up`, async () => {
        const id = bank.consent(app, { longLived: false });
        const [journey, hold] = [await bank.begin(app, id), newHold()];
        const first = journey.approve({ record: () => bank.consents.delete(id) && hold.wait() });
        await hold.reached;
        const others = [journey.approve(never, instances[index]), journey.deny(instances[index])];
        await sleep(120);
        hold.release();
        expect(await Promise.all(others)).to.deep.equal([await first, await first]);
        expectStatus(await bank.redeem(app, (await journey.next(await first)).answer.code), 200);
      });

      it(`give a consent to the first of two customers, on ${where}`, async () => {
        const [id, hold] = [bank.consent(app), newHold()];
        const [first, second, again] = [
          await bank.begin(app, id),
          await bank.begin(app, id),
          await bank.begin(app, id),
        ];
        const finishing = first.finish({ record: hold.wait });
        await hold.reached;
        const refused = await second.approve({ ...never, accountId: 'another' }, instances[index]);
        expectError((await second.next(refused)).answer, 'access_denied', 'another customer');
        expect(await again.approve({}, instances[index])).to.include({ approved: true });
        hold.release();
        expectStatus(await bank.redeem(app, (await finishing).code), 200);
      });
    }

    it('let only the holder of a claim add a grant, and keep the decision of the call that took over', async () => {
      const [id, hold] = [bank.consent(app, PAYMENT), newHold()];
      const [first, second] = [await bank.begin(app, id), await bank.begin(app, id)];
      const late = first.approve({ record: hold.wait });
      await hold.reached;
      travel(45);
      hold.release();
      expectError((await first.next(await late)).answer, 'temporarily_unavailable', 'too long');

      const again = newHold();
      const overtaken = second.approve({ record: again.wait });
      await again.reached;
      travel(45);
      const decision = await second.approve({}, instances[1]);
      again.release();
      expect([decision.approved, await overtaken]).to.deep.equal([true, decision]);
      expectStatus(await bank.redeem(app, (await second.next(decision)).answer.code), 200);
    });

    it('go on after 45 seconds when the first instance has died, and a late first takes nothing over', async () => {
      const [id, hold] = [bank.consent(app), newHold()];
      const [first, second] = [await bank.begin(app, id), await bank.begin(app, id)];
      const late = first.approve({ record: hold.wait });
      await hold.reached;
      travel(45);
      const decision = await second.approve({ accountId: 'another' }, instances[1]);
      hold.release();
      expect(await late).to.include({ approved: false });
      expectStatus(await bank.redeem(app, (await second.next(decision)).answer.code), 200);
    });
  });
}

describe("the write that lists an approval's grant", () => {
  let bank, app, table, write;
  before(async () => {
    const store = memoryAdapter();
    bank = await startConsentBank({ options: { store } });
    app = await bank.onboard();
    table = ownStore(store).consents;
    ({ write } = table);
  });
  /** An approval whose next write after `record` is `instead`. */
  const writing = (instead) => ({
    record() {
      table.write = (change) => {
        table.write = write;
        return instead(change);
      };
    },
  });

  it('ends no earlier authorisation if it fails', async () => {
    const id = bank.consent(app);
    const { refresh_token } = await bank.tokens(app, id);
    bank.consents.get(id).expiresAt = ago(-86_400);
    const approving = (await bank.begin(app, id)).approve(writing(() => Promise.reject(unavailable('Down'))));
    expect(await rejection(approving)).to.include({ status: 503 });
    expectStatus(await bank.refresh(app, refresh_token), 200);
  });

  it('approves a payment if the driver sends it twice, with a second tab in between', async () => {
    const id = bank.consent(app, PAYMENT);
    const [first, second] = [await bank.begin(app, id), await bank.begin(app, id)];
    async function twice(change) {
      await write(change);
      await second.deny();
      return write(change);
    }
    expectStatus(await bank.redeem(app, (await first.finish(writing(twice))).code), 200);
  });
});
