import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { baseOptions, startBank, warningsOf } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { needs } from '../support/programs.js';
import { isChange, STORES } from '../support/stores.js';
import { startTroubledBank } from '../support/trouble.js';
import { withCertificate } from '../support/world.js';
import { afterSkipping } from './time-limit.js';

describe('dcr.close', () => {
  for (const [store, { program, adapter }] of Object.entries(STORES)) {
    describe(`on ${store}`, () => {
      let server, admin, relay, connection, bank, app;
      beforeEach(async function () {
        needs(this, program);
        ({ server, admin, relay, connection, bank, app } = await startTroubledBank(store));
      });
      afterEach(() => server?.stop());

      it("leaves every event, a suspension's reason and the last certificate in a slow store", async () => {
        relay.intercept = (_chunk, pass) => setTimeout(pass, 20);
        const renewed = [await withCertificate(app.tpp), await withCertificate(app.tpp, { subject: 'CN=last' })];
        for (let round = 0; round < 3; round++) expectStatus(await app.takeToken({ scope: 'unknown' }), 400);
        for (const tpp of renewed) expectStatus(await bank.token(tpp, app.client), 200);
        // Its caller has not waited for it.
        const suspending = bank.applications.suspend(app.id, { reason: 'Fraud' });
        await new Promise((resolve) => {
          relay.intercept = (chunk, pass) => setTimeout(pass, 20) && isChange(chunk) && resolve();
        });
        await bank.dcr.close();
        relay.intercept = () => {};
        await suspending;

        const { history, applications } = (await startBank({ config: { adapter: adapter(admin) } })).dcr;
        expect((await history.list()).items).to.deep.equal(JSON.parse(JSON.stringify(bank.events)).reverse());
        const { refusal, suspension } = await history.latest(app.id);
        expect([Boolean(refusal), suspension?.reason]).to.deep.equal([true, 'Fraud']);
        expect((await applications.get(app.id)).certificate.subject).to.equal('CN=last');
      });

      it("warns within 3 seconds where the store is down, and leaves the host's connection open", async () => {
        server.pause();
        expectStatus(await bank.post(app.tpp, 'nonsense'), 400);
        expect((await warningsOf(() => afterSkipping(2999, bank.dcr.close))).join()).to.include('may be lost');
        server.resume();
        await (connection.ping?.() ?? connection.query('select 1'));
      });
    });
  }

  it('writes the answers that the store had refused, without their usual pause', async () => {
    const store = memoryAdapter();
    const { values } = ownStore(store);
    const { hold, set } = values;
    const written = [];
    let isDown = true;
    for (const [name, call] of Object.entries({ hold, set })) {
      values[name] = async (key, ...rest) => {
        if (isDown && /^(answer|unlisted):/.test(key)) throw new Error('down');
        await sleep(20);
        written.push(key.split(':')[0]);
        return call.call(values, key, ...rest);
      };
    }
    const bank = await startBank({ options: { store } });
    const app = await bank.onboard();
    expectStatus(await bank.token(await withCertificate(app.tpp, { listed: false }), app.client), 401);
    setTimeout(() => {
      isDown = false;
    }, 50);
    expect(await warningsOf(() => bank.dcr.close())).to.deep.equal([]);
    expect(written).to.include.members(['answer', 'unlisted']);
  });

  it('waits for onAudit', async () => {
    const heard = [];
    const first = await startBank({ options: { onAudit: ({ type }) => sleep(150).then(() => heard.push(type)) } });
    await first.onboard();
    await first.dcr.close();
    expect(heard).to.deep.equal(['registered']);
  });

  it('can be called before configure, and twice', async () => {
    const dcr = openBankingDcr(baseOptions);
    expect(await warningsOf(() => dcr.close().then(dcr.close))).to.deep.equal([]);
  });
});
