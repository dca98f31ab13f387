import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { needs } from '../support/programs.js';
import { STORES } from '../support/stores.js';
import { expectQuick503, startTroubledBank } from '../support/trouble.js';
import { AUDIENCE, enrol } from '../support/world.js';

/** Long enough for a write that was held up to land, if it is going to. */
const LANDING_MS = 300;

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
});

for (const [store, { registration, setFormat }] of Object.entries({
  Redis: { registration: '\r\nregister\r\n', setFormat: (redis) => redis.set('oidc:{clients}:format', '2') },
  Postgres: { registration: 'receipt as (', setFormat: (pool) => pool.query('update obie_dcr.format set version = 2') },
})) {
  describe(`${store} in trouble`, () => {
    const { program, adapter, entries } = STORES[store];
    let server, admin, relay, bank, app, clientIds, recovered;
    beforeEach(async function () {
      needs(this, program);
      ({ server, admin, relay, bank, app, clientIds, recovered } = await startTroubledBank(store));
    });
    afterEach(() => server?.stop());

    for (const [name, fail, mend] of [
      ['down', () => server.stop(), () => server.start()],
      ['paused', () => server.pause(), () => server.resume()],
    ]) {
      it(`answers 503 while it is ${name}, changes nothing later, and recovers`, async () => {
        const request = await app.tpp.registrationRequest(AUDIENCE);
        await fail();
        await Promise.all(
          [() => bank.post(app.tpp, request), app.read, app.update, app.remove, app.takeToken].map(expectQuick503),
        );
        expect(bank.errors).to.have.length(5);
        await mend();
        await recovered();
        expect(await clientIds()).to.deep.equal([app.id]);
        expectStatus(await bank.post(app.tpp, request), 201);
      });
    }

    it('does not let a write land that it had received before it paused', async () => {
      relay.intercept = (chunk, pass) => {
        if (chunk.includes(registration)) server.pause();
        pass();
      };
      await expectQuick503(() => bank.register(app.tpp));
      relay.mend();
      server.resume();
      await recovered();
      await sleep(LANDING_MS);
      expect(await clientIds()).to.deep.equal([app.id]);
    });

    it('leaves a code unused when its caller got 503', async () => {
      await bank.userTokens(app);
      const { code } = await bank.authorize(app);
      let release;
      relay.lingers = true;
      // Postgres is sent a write's values first, and then the write.
      const marked = new Set();
      relay.intercept = (chunk, pass, link) => {
        if (chunk.includes('"consumed"')) marked.add(link);
        if (marked.has(link) && !chunk.includes('set_config')) release ??= pass;
        else pass();
      };
      await expectQuick503(() => bank.redeem(app, code));
      relay.mend();
      release();
      await sleep(LANDING_MS);
      await recovered();
      expectStatus(await bank.redeem(app, code), 200);
    });

    it('will not touch a store of a newer format', async () => {
      await setFormat(admin);
      const before = await entries(admin);
      const older = await startBank({ config: { adapter: adapter(admin) } });
      expectRefusal(await older.register(await enrol()), 503, 'temporarily_unavailable', 'newer format');
      expect(await entries(admin)).to.equal(before);
    });
  });
}
