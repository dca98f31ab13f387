import { expect } from 'chai';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { needs } from '../support/programs.js';
import { STORES } from '../support/stores.js';
import { expectQuick503, startTroubledBank } from '../support/trouble.js';
import { AUDIENCE, enrol } from '../support/world.js';

describe("a host's adapter that fails", () => {
  for (const [error, says] of [
    [Object.assign(new Error('connect'), { code: 'ECONNREFUSED' }), 'store cannot be reached'],
    [new Error('value too long for type character varying(255)'), 'store gave an error'],
  ]) {
    it(`with "${error.message}" gets 503 and "${says}"`, async () => {
      const adapter = hostAdapter();
      const bank = await startBank({ config: { adapter } });
      adapter.prototype.find = () => Promise.reject(error);
      expectRefusal(await bank.register(await enrol()), 503, 'temporarily_unavailable', says);
    });
  }

  it("leaves a token's revocation unconfirmed", async () => {
    const adapter = hostAdapter();
    const bank = await startBank({ config: { adapter } });
    const app = await bank.onboard();
    adapter.prototype.destroy = () => Promise.reject(new Error('down'));
    expectStatus(await bank.manage(app.tpp, 'GET', 'another', app.token), 503);
    expect(bank.events[1]).to.include({ type: 'unconfirmed', change: 'token_revoked', clientId: app.id });
  });
});

for (const [store, setFormat] of Object.entries({
  Redis: (redis) => redis.set('oidc:{clients}:format', '3'),
  Postgres: (pool) => pool.query('update obie_dcr.format set version = 3'),
})) {
  describe(`${store} in trouble`, () => {
    const { program, adapter, entries } = STORES[store];
    let server, admin, bank, app, clientIds, recovered;
    beforeEach(async function () {
      needs(this, program);
      ({ server, admin, bank, app, clientIds, recovered } = await startTroubledBank(store));
    });
    afterEach(() => server?.stop());

    for (const [name, fail, mend] of [
      ['down', () => server.stop(), () => server.start()],
      ['paused', () => server.pause(), () => server.resume()],
    ]) {
      it(`answers 503 while it is ${name}, and recovers within 5 seconds`, async () => {
        const request = await app.tpp.registrationRequest(AUDIENCE);
        await fail();
        await Promise.all(
          [() => bank.post(app.tpp, request), app.read, app.update, app.remove, app.takeToken].map(expectQuick503),
        );
        expect(bank.errors).to.have.length(5);
        await mend();
        await recovered(5000);
        expect(await clientIds()).to.deep.equal([app.id]);
        expectStatus(await bank.post(app.tpp, request), 201);
      });
    }

    it('will not touch a store of a newer format', async () => {
      await setFormat(admin);
      const before = await entries(admin);
      const older = await startBank({ config: { adapter: adapter(admin) } });
      expectRefusal(await older.register(await enrol()), 503, 'temporarily_unavailable', 'newer format');
      expect(await entries(admin)).to.equal(before);
    });
  });
}
