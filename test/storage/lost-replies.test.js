import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { loseReply, startRelay } from '../support/relay.js';
import { STORES } from '../support/stores.js';
import { AUDIENCE } from '../support/world.js';

/** In the message that makes a change to a client or a suspension. */
const MARKS = { Redis: ':receipt:', Postgres: 'receipt as (' };

for (const [store, { program, start, adapter }] of Object.entries(STORES)) {
  describe(`a reply that ${store} loses`, () => {
    let server, relay, bank, other, app;
    before(async function () {
      needs(this, program);
      server = await start();
      other = await startBank({ config: { adapter: adapter(server.connect()) } });
    });
    after(() => server?.stop());
    beforeEach(async () => {
      relay = await startRelay(server.port);
      bank = await startBank({ config: { adapter: adapter(server.connect({ port: relay.port })) } });
      app = await bank.onboard();
    });

    const isChange = (chunk) => chunk.includes(MARKS[store]) && !/^\*3\r\n\$6\r\nexpire/.test(chunk);
    /** The types of the software's changes after its first registration, oldest first. */
    async function changes() {
      await Promise.all([bank, other].map(({ dcr }) => dcr.close()));
      const { items } = await other.dcr.history.list({ search: app.tpp.softwareId });
      return items
        .map(({ type }) => type)
        .filter((type) => !type.includes('refused'))
        .reverse()
        .slice(1);
    }

    /** Loses the reply to `call`, runs `meanwhile`, and then resets the connection. */
    async function crossed(call, meanwhile) {
      await bank.dcr.close();
      const lost = loseReply(relay, isChange);
      const calling = call();
      const link = await lost;
      await meanwhile?.();
      link.destroy();
      return calling;
    }

    async function exportAndDelete() {
      const records = [];
      for await (const record of other.applications.export())
        if (record.client?.client_id === app.id) records.push(record);
      await other.applications.delete(app.id);
      return records;
    }

    for (const [type, status, call] of [
      ['registered', 201, () => bank.register(app.tpp)],
      ['updated', 200, () => app.update()],
      ['deleted', 204, () => app.remove()],
    ]) {
      it(`gives ${status} and one event '${type}' where the connection is reset`, async () => {
        expectStatus(await crossed(call), status);
        expect(await changes()).to.deep.equal([type]);
      });

      it(`gives 503 and then the event '${type}' where the store stays out of reach`, async () => {
        await bank.dcr.close();
        const lost = loseReply(relay, isChange);
        const calling = call();
        await lost;
        relay.intercept = (_chunk, _pass, link) => link.vanish();
        const response = await calling;
        expectStatus(response, 503);
        expect(bank.events.map((event) => event.type)).to.deep.equal(['registered', 'refused']);
        relay.mend();
        await eventually(async () => expect(await changes()).to.deep.equal([type]));
        expect(bank.events[2]).to.include({ type, interactionId: response.headers.get('x-fapi-interaction-id') });
      });
    }

    it('gives the event of a revoked token where the connection falls silent', async () => {
      await bank.dcr.close();
      loseReply(relay, (chunk) => /evalsha.*ClientCredentials:|receipt as \(/s.test(chunk));
      const { status } = await bank.manage(app.tpp, 'GET', 'another', app.token);
      await eventually(async () => expect(await changes()).to.deep.equal(['token_revoked']));
      expect([status, (await app.read()).status]).to.deep.equal([503, 401]);
    });

    it("suspends a firm once where the connection is reset, and does not undo a colleague's resumption", async () => {
      const firm = { orgId: app.tpp.orgId, environment: 'sandbox' };
      const { revision } = await bank.applications.suspension(firm);
      await crossed(
        () => bank.applications.suspend(firm, { revision }),
        () => other.applications.resume(firm),
      );
      expect(bank.events.map(({ type }) => type)).to.deep.equal(['registered', 'suspended']);
      expectStatus(await app.takeToken(), 200);
    });

    it('is waited for by close, after its call has failed', async () => {
      await bank.dcr.close();
      const lost = loseReply(relay, isChange);
      const suspending = rejection(bank.applications.suspend(app.id));
      await lost;
      await bank.dcr.close();
      expect(bank.events.at(-1)).to.include({ type: 'suspended' });
      await suspending;
    });

    it('gives no event for a change that never arrived', async () => {
      await bank.dcr.close();
      relay.intercept = (chunk, pass, link) => (isChange(chunk) ? link.vanish() : pass());
      await rejection(bank.applications.suspend(app.id));
      relay.mend();
      await eventually(async () => expectStatus(await app.takeToken(), 200));
      expect(await changes()).to.deep.equal([]);
    });

    it('gives the event of a change that lands after its connection has gone, and before its deadline', async () => {
      await bank.dcr.close();
      relay.lingers = true;
      relay.intercept = (chunk, pass, link) => {
        if (!isChange(chunk)) return pass();
        relay.mend();
        link.destroy();
        setTimeout(pass, 500);
      };
      await bank.applications.suspend(app.id);
      expect(await changes()).to.deep.equal(['suspended']);
    });

    if (store === 'Redis') {
      it('is not given up before that deadline, as an error may answer only a second copy of the change', async () => {
        await bank.dcr.close();
        const sent = [];
        relay.intercept = (chunk, pass) => sent.push(chunk) && pass();
        const admin = server.connect();
        await admin.config('SET', 'min-replicas-to-write', 1);
        await rejection(bank.applications.suspend(app.id)).finally(() =>
          admin.config('SET', 'min-replicas-to-write', 0),
        );
        expectStatus(await app.takeToken(), 200);
        expect(sent.join('')).to.not.match(/\r\nget\r\n\$\d+\r\n\S*:receipt:/);
      });
    }

    it('lifts no later suspension, and the history has the two in their order', async () => {
      await other.applications.suspend(app.id, { reason: 'First' });
      await crossed(
        () => bank.applications.resume(app.id),
        () => other.applications.suspend(app.id, { reason: 'Fraud' }),
      );
      expect(await other.applications.get(app.id)).to.include({ status: 'suspended' });
      expect(await changes()).to.deep.equal(['suspended', 'resumed', 'suspended']);
      expect((await other.dcr.history.latest(app.id)).suspension).to.include({ reason: 'Fraud' });
    });

    it('keeps the reason of a suspension that began before a resumption, and arrived after it', async () => {
      await bank.dcr.close();
      const held = new Promise((resolve) => {
        relay.intercept = (chunk, pass) => (isChange(chunk) ? resolve(pass) : pass());
      });
      const suspending = bank.applications.suspend(app.id, { reason: 'Fraud' });
      const pass = await held;
      relay.mend();
      await other.applications.resume(app.id);
      pass();
      await suspending;
      expect(await changes()).to.deep.equal(['resumed', 'suspended']);
      expect((await other.dcr.history.latest(app.id)).suspension).to.include({ reason: 'Fraud' });
    });

    it('suspends no software again that was resumed meanwhile', async () => {
      await crossed(
        () => bank.applications.suspend(app.id),
        () => other.applications.resume(app.id),
      );
      expect(await other.applications.get(app.id)).to.include({ status: 'active' });
    });

    it('brings back no imported client that was deleted meanwhile', async () => {
      const records = await exportAndDelete();
      const report = await crossed(
        () => bank.applications.import(records, { restore: true }),
        () => other.applications.delete(app.id),
      );
      expect(report).to.include({ imported: 1 });
      expect(await other.applications.get(app.id)).to.equal(undefined);
      expect(await changes()).to.deep.equal(['deleted', 'imported', 'deleted']);
    });

    it('deletes no client again that was imported meanwhile', async () => {
      const records = await exportAndDelete();
      const restore = () => other.applications.import(records, { restore: true });
      await restore();
      await crossed(() => bank.applications.delete(app.id), restore);
      expect(await other.applications.get(app.id)).to.include({ clientId: app.id });
    });

    it('undoes no later update', async () => {
      const update = async () => {
        const request = await app.tpp.registrationRequest(AUDIENCE, { scope: 'payments' });
        expectStatus(await other.manage(app.tpp, 'PUT', app.id, app.token, request), 200);
      };
      expectStatus(await crossed(() => app.update({ scope: 'accounts' }), update), 200);
      expect(expectStatus(await app.read(), 200).scope).to.equal('openid payments');
    });
  });
}
