import { expect } from 'chai';
import { hostAdapter } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { expectEnded, PAYMENT, startConsentBank } from '../support/consents.js';
import { needs } from '../support/programs.js';
import { holdBack, loseReply, startRelay } from '../support/relay.js';
import { isConsentChange, STORES } from '../support/stores.js';

for (const [store, { program, start, adapter }] of Object.entries(STORES)) {
  describe(`a consent's record on ${store}`, () => {
    let server, relay, bank, other, app;
    before(async function () {
      needs(this, program);
      server = await start();
    });
    after(() => server?.stop());
    beforeEach(async () => {
      relay = await startRelay(server.port);
      const shared = { config: { adapter: hostAdapter() }, consents: new Map() };
      const beside = (options) => startConsentBank({ ...shared, options: { store: adapter(server.connect(options)) } });
      [bank, other] = [await beside({ port: relay.port }), await beside()];
      app = await other.onboard();
    });

    it('is free within 5 seconds of an outage that began while approve held it', async () => {
      const journey = await other.begin(app, other.consent(app, PAYMENT));
      function record() {
        relay.intercept = (_chunk, _pass, link) => link.destroy();
      }
      expect(await rejection(journey.approve({ record }, bank))).to.include({ status: 503 });
      relay.mend();
      const startedAt = performance.now();
      const { code } = await journey.finish();
      expect(performance.now() - startedAt).to.be.below(5000);
      expectStatus(await other.redeem(app, code), 200);
    });

    it('gives a payment one grant where the reply to that write is lost, and records it once', async () => {
      const journey = await other.begin(app, other.consent(app, PAYMENT));
      let records = 0;
      function record() {
        records++;
        loseReply(relay, isConsentChange).then((link) => link.destroy());
      }
      await journey.approve({ record }, bank).catch(({ status }) => expect(status).to.equal(503));
      expectStatus(await other.redeem(app, (await journey.finish({ record })).code), 200);
      expect(records).to.equal(1);
    });

    it('loses no later authorisation to a revoke that arrives late', async () => {
      const id = other.consent(app);
      const earlier = await other.tokens(app, id);
      const { outcome, deliver } = await holdBack(relay, isConsentChange, () => bank.revoke(id));
      expect(outcome).to.include({ status: 503 });
      await other.revoke(id);
      const later = await other.tokens(app, id);
      await deliver();
      await expectEnded(other, app, [earlier]);
      expectStatus(await other.refresh(app, later.refresh_token), 200);
    });
  });
}
