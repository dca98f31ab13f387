import { expect } from 'chai';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { exportOf } from '../support/records.js';
import { holdBack, loseReply, startRelay } from '../support/relay.js';
import { isChange, STORES } from '../support/stores.js';
import { withShortStoreLimits } from '../support/time-limits.js';
import { AUDIENCE } from '../support/world.js';

for (const [store, { program, start, adapter }] of Object.entries(STORES)) {
  describe(`a change on ${store}`, () => {
    let server, relay, hosts, bank, other, app;
    before(async function () {
      needs(this, program);
      server = await start();
    });
    after(() => server?.stop());
    async function startBoth(features) {
      const config = { adapter: hosts, ...(features && { features }) };
      const beside = (options) => startBank({ config, options: { store: adapter(server.connect(options)) } });
      [bank, other] = [await beside({ port: relay.port }), await beside()];
      app = await bank.onboard();
    }
    beforeEach(async () => {
      [relay, hosts] = [await startRelay(server.port), hostAdapter()];
      await startBoth();
    });

    /** The types of the software's changes after its first registration, oldest first. */
    async function changes() {
      const { items } = await other.dcr.history.list({ search: app.tpp.softwareId });
      return items
        .map(({ type }) => type)
        .filter((type) => !type.includes('refused'))
        .reverse()
        .slice(1);
    }
    const ofApp = async () => (await exportOf(other)).filter(({ client }) => client?.client_id === app.id);
    const restore = (instance, records) => instance.applications.import(records, { restore: true });
    const isGone = async () => expect(await other.applications.get(app.id)).to.equal(undefined);
    async function updateElsewhere() {
      const request = await app.tpp.registrationRequest(AUDIENCE, { scope: 'payments' });
      expectStatus(await other.manage(app.tpp, 'PUT', app.id, app.token, request), 200);
    }

    describe('whose reply is lost', () => {
      for (const [type, call] of Object.entries({
        registered: () => bank.register(app.tpp),
        updated: () => app.update(),
        deleted: () => app.remove(),
        suspended: () => rejection(bank.applications.suspend(app.id)),
      })) {
        it(`gives 503 and 'unconfirmed', and the history has '${type}' with no help from the instance`, async () => {
          const lost = loseReply(relay, isChange);
          const calling = withShortStoreLimits(call, lost);
          await lost;
          relay.intercept = (_chunk, _pass, link) => link.vanish();
          expect(await calling).to.include({ status: 503 });
          const heard = bank.events.filter((event) => event.type !== 'refused');
          expect(heard.map((event) => event.type)).to.deep.equal(['registered', 'unconfirmed']);
          expect(heard[1]).to.include({ change: type, softwareId: app.tpp.softwareId });
          expect(await changes()).to.deep.equal([type]);
          relay.mend();
        });
      }

      it('fails no later call', async () => {
        const lost = loseReply(relay, isChange);
        const first = bank.applications.suspend(app.id).catch(() => {});
        await lost;
        for (let round = 0; round < 15; round++) await bank.applications[round % 2 ? 'suspend' : 'resume'](app.id);
        await first;
        expectStatus(await app.takeToken(), 200);
      });

      /** Loses the reply to `call`, runs `meanwhile`, and then resets the connection. ioredis sends it again. */
      async function crossed(call, meanwhile) {
        const lost = loseReply(relay, isChange);
        const calling = call().catch((error) => error);
        const link = await lost;
        await meanwhile();
        link.destroy();
        expect((await calling)?.status === 503).to.equal(store === 'Postgres');
      }

      it('suspends no software again that was resumed meanwhile', async () => {
        await crossed(
          () => bank.applications.suspend(app.id),
          () => other.applications.resume(app.id),
        );
        expect(await other.applications.get(app.id)).to.include({ status: 'active' });
        expect(await changes()).to.deep.equal(['suspended', 'resumed']);
      });

      it('deletes no client again that was imported meanwhile', async () => {
        const records = await ofApp();
        await crossed(
          () => bank.applications.delete(app.id),
          () => restore(other, records),
        );
        expect(await other.applications.get(app.id)).to.include({ clientId: app.id });
      });

      it('undoes no later update', async () => {
        await crossed(() => app.update({ scope: 'accounts' }), updateElsewhere);
        expect(expectStatus(await app.read(), 200).scope).to.equal('openid payments');
      });
    });

    describe('that is held back', () => {
      /** Holds the change that `call` sends until its caller has had 503 and `meanwhile` has run, and then delivers it. */
      async function late(call, meanwhile) {
        const { outcome, deliver } = await holdBack(relay, isChange, call);
        expect(outcome).to.include({ status: 503 });
        await meanwhile();
        const before = [await exportOf(other), await changes()];
        await deliver();
        expect([await exportOf(other), await changes()]).to.deep.equal(before);
      }

      it('lifts no later suspension, also where that found the software suspended', async () => {
        await other.applications.suspend(app.id, { reason: 'First' });
        await late(
          () => bank.applications.resume(app.id),
          () => other.applications.suspend(app.id, { reason: 'Fraud' }),
        );
        expect((await other.applications.suspension(app.id)).event).to.include({ type: 'suspended', reason: 'Fraud' });
      });

      it('undoes no later update', async () => {
        await late(() => app.update({ scope: 'accounts' }), updateElsewhere);
        expect((await other.applications.get(app.id)).scopes).to.deep.equal(['openid', 'payments']);
      });

      it('registers no client whose id was taken and deleted since', async () => {
        let id;
        await startBoth({ registration: { idFactory: () => id ?? crypto.randomUUID() } });
        id = crypto.randomUUID();
        await late(
          () => bank.register(app.tpp),
          async () => other.applications.delete((await other.onboard({}, app.tpp)).id),
        );
        expect(await other.applications.get(id)).to.equal(undefined);
      });

      it('imports no client that was deleted since', async () => {
        const records = await ofApp();
        await other.applications.delete(app.id);
        await late(
          () => restore(bank, records),
          () => restore(other, records).then(() => other.applications.delete(app.id)),
        );
        await isGone();
      });

      it("adopts no client from the host's adapter that was deleted since", async () => {
        const [{ client }] = await ofApp();
        app.id = crypto.randomUUID();
        await new hosts('Client').upsert(app.id, { ...client, client_id: app.id });
        await late(
          () => bank.applications.get(app.id),
          () => other.applications.delete(app.id),
        );
        await isGone();
      });

      it('may still take effect, where nothing has changed since', async () => {
        const { outcome, deliver } = await holdBack(relay, isChange, () => bank.applications.suspend(app.id));
        expect([outcome.status, await changes()]).to.deep.equal([503, []]);
        await deliver();
        expect(await changes()).to.deep.equal(['suspended']);
      });

      /** Delivers the change while its caller still waits. */
      async function overtaken(call, meanwhile) {
        const held = new Promise((resolve) => {
          relay.intercept = (chunk, pass) => (isChange(chunk) ? resolve(pass) : pass());
        });
        const calling = call();
        const pass = await held;
        relay.mend();
        await meanwhile();
        pass();
        return calling;
      }

      it('for a moment is refused if it would lift a suspension that it has not read', async () => {
        await other.applications.suspend(app.id, { reason: 'First' });
        const resuming = overtaken(
          () => bank.applications.resume(app.id),
          () => other.applications.suspend(app.id, { reason: 'Fraud' }),
        );
        expect((await rejection(resuming)).message).to.include('has changed');
        expect(await changes()).to.deep.equal(['suspended', 'suspended']);
      });

      it('for a moment still suspends, after a resumption', async () => {
        await overtaken(
          () => bank.applications.suspend(app.id, { reason: 'Fraud' }),
          () => other.applications.resume(app.id),
        );
        expect(await changes()).to.deep.equal(['resumed', 'suspended']);
        expect((await other.dcr.history.latest(app.id)).suspension).to.include({ reason: 'Fraud' });
      });
    });
  });
}
