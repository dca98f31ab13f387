import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { expectStatus, REDIRECT_URI } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { ISSUER, startInstance } from '../support/instances.js';
import { needs } from '../support/programs.js';
import { STORES } from '../support/stores.js';
import { AUDIENCE, enrol } from '../support/world.js';

const LIMIT = 3;

for (const [store, { program, start, adapter, entries }] of Object.entries(STORES)) {
  describe(`two provider processes on one ${store}`, () => {
    let server;
    let connection;
    let banks = [];
    let applications;

    before(async function () {
      needs(this, program);
      server = await start();
      connection = server.connect();
      ({ applications } = await startBank({ config: { adapter: adapter(connection) } }));
    });
    // A process serves every test, unless one kills it.
    beforeEach(async () => {
      const settings = { options: { maxClientsPerSoftware: LIMIT }, store, url: server.url };
      banks = await Promise.all(
        [banks[0], banks[1]].map((bank) => (bank?.child.connected ? bank : startInstance(settings))),
      );
    });
    after(() => Promise.all([server, ...banks.map(({ child }) => child)].map((each) => each?.stop())));

    /** Sends 30 calls at once over open connections, half to each process, and counts the answers. */
    async function race(tpp, call) {
      const all = (each) => Promise.all(Array.from({ length: 30 }, (_, index) => each(banks[index % 2], index)));
      await all((bank) => bank.manage(tpp, 'GET', 'warm-up', ''));
      const counts = {};
      for (const { status, body } of await all(call)) {
        const answer = `${status} ${body?.error ?? ''}`.trim();
        counts[answer] = (counts[answer] ?? 0) + 1;
      }
      return counts;
    }
    const clientsOf = async (tpp) => (await applications.list({ search: tpp.softwareId })).items;

    it('take one of 30 copies of a registration request', async () => {
      const tpp = await enrol();
      const request = await tpp.registrationRequest(AUDIENCE);
      expect(await race(tpp, (bank) => bank.post(tpp, request))).to.deep.equal({
        201: 1,
        '400 invalid_client_metadata': 29,
      });
      expect(await clientsOf(tpp)).to.have.length(1);
      if (store === 'Redis')
        expect(await connection.hget('oidc:{clients}:tallies', `sandbox:${tpp.softwareId}`)).to.equal('1');
    });

    it('hold the client limit, and leave no trace of the refused', async () => {
      const tpp = await enrol();
      const requests = await Promise.all(Array.from({ length: 30 }, () => tpp.registrationRequest(AUDIENCE)));
      const before = await entries(connection);
      expect(await race(tpp, (bank, index) => bank.post(tpp, requests[index]))).to.deep.equal({
        201: LIMIT,
        '400 invalid_client_metadata': 30 - LIMIT,
      });
      expect(await clientsOf(tpp)).to.have.length(LIMIT);
      expect((await entries(connection)) - before, 'a client and a jti for each').to.equal(2 * LIMIT);
    });

    it('take one of 30 copies of a client assertion', async () => {
      const { tpp, client, id } = await banks[0].onboard();
      const client_assertion = await tpp.clientAssertion(id, ISSUER);
      expect(await race(tpp, (bank) => bank.token(tpp, client, { client_assertion }))).to.deep.equal({
        200: 1,
        '401 invalid_client': 29,
      });
    });

    it('take one of 30 copies of a code, and of a rotating refresh token', async () => {
      const app = await banks[0].onboard();
      const { code } = await banks[1].authorize(app);
      const { refresh_token } = await banks[1].userTokens(app);
      for (const params of [
        { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI },
        { grant_type: 'refresh_token', refresh_token },
      ]) {
        expect(await race(app.tpp, (bank) => bank.token(app.tpp, app.client, params))).to.deep.equal({
          200: 1,
          '400 invalid_grant': 29,
        });
      }
    });

    it('take all of 30 different updates', async () => {
      const { tpp, id, token, client } = await banks[0].onboard();
      const { software_statement } = client;
      const requests = await Promise.all(
        Array.from({ length: 30 }, () => tpp.registrationRequest(AUDIENCE, { software_statement })),
      );
      expect(await race(tpp, (bank, index) => bank.manage(tpp, 'PUT', id, token, requests[index]))).to.deep.equal({
        200: 30,
      });
    });

    it('never let an update bring back a deleted client', async () => {
      const app = await banks[0].onboard();
      const slow = await startBank({
        options: { policy: async () => void expectStatus(await app.remove(), 204) },
        config: { adapter: adapter(connection) },
      });
      expectStatus(
        await slow.manage(app.tpp, 'PUT', app.id, app.token, await app.tpp.registrationRequest(AUDIENCE)),
        401,
      );
      expect(await applications.get(app.id)).to.equal(undefined);
      expect(await clientsOf(app.tpp)).to.deep.equal([]);
    });

    it('both see a suspension at once', async () => {
      const app = await banks[0].onboard();
      const statuses = () => Promise.all(banks.map(async (bank) => (await bank.token(app.tpp, app.client)).status));
      expect(await statuses()).to.deep.equal([200, 200]);
      await applications.suspend(app.id);
      expect(await statuses()).to.deep.equal([401, 401]);
    });

    it(`keep every client that got its 201 through kill -9 of ${store} and of the provider`, async () => {
      const tpps = await Promise.all(Array.from({ length: 12 }, () => enrol()));
      const answered = [];
      const running = tpps.map(async (tpp, index) => {
        await sleep(15 * index);
        const response = await banks[0].register(tpp).catch(() => ({}));
        if (response.status === 201) answered.push([tpp, response.body]);
        if (answered.length === 4) await Promise.all([server.kill(), banks[0].child.stop()]);
      });
      await Promise.all(running);
      await server.start();
      expect(answered).to.have.length.of.at.least(4);
      for (const [tpp, client] of answered)
        await eventually(async () => expectStatus(await banks[1].token(tpp, client), 200));
    });
  });
}
