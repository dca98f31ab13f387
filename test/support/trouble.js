import { expect } from 'chai';
import { startBank } from './bank.js';
import { expectRefusal, expectStatus } from './calls.js';
import { eventually } from './cleanup.js';
import { startRelay } from './relay.js';
import { STORES } from './stores.js';

/**
 * A bank with one application, which reaches one of `STORES` through a relay. `settings` are the server's, and `options`
 * the connection's.
 */
export async function startTroubledBank(store, { settings, ...options } = {}) {
  const server = await STORES[store].start(settings);
  const relay = await startRelay(server.port);
  const connection = server.connect({ port: relay.port, ...options });
  const bank = await startBank({ config: { adapter: STORES[store].adapter(connection) } });
  const app = await bank.onboard();
  return {
    server,
    admin: server.connect(),
    relay,
    connection,
    bank,
    app,
    clientIds: async () => (await bank.applications.list()).items.map(({ clientId }) => clientId),
    recovered: (limitMs) => eventually(async () => expectStatus(await app.takeToken(), 200), limitMs),
  };
}

export async function expectQuick503(call) {
  const started = performance.now();
  const response = await call();
  expectRefusal(response, 503, 'temporarily_unavailable');
  expect(response.headers.get('retry-after')).to.match(/^\d+$/);
  expect(performance.now() - started).to.be.below(3000);
}
