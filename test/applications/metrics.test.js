import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { RESOURCE_SERVER } from '../support/calls.js';
import { directory, enrolWithKeystore, using } from '../support/world.js';

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** Gives a function that lists the series of a metric. */
function startSdk() {
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  return async (name) =>
    (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics
      .find(({ descriptor }) => descriptor.name === name)
      .dataPoints.map(({ attributes, value }) => `${Object.values(attributes).join(' ')}: ${value.count ?? value}`);
}

const zerosOf = (...kinds) => kinds.flatMap((kind) => [`${kind} ok: 0`, `${kind} failed: 0`]);

describe('metrics', () => {
  afterEach(() => metrics.disable());

  it('start both outcomes of every source at zero', async () => {
    const points = startSdk();
    await startBank();
    expect(await points('obie_dcr.fetches')).to.have.members(zerosOf('keystore', 'revocation', 'crl', 'licence'));
  });

  it('count calls and fetches, for an SDK that starts after the plugin, with no id in a label', async () => {
    const bank = await startBank();
    await bank.onboard();
    const points = startSdk();

    const app = await bank.onboard();
    await bank.register(app.tpp, { iss: 'wrong' });
    await bank.token(using(app.tpp, {}), app.client);
    await app.takeToken({ client_assertion: await app.tpp.clientAssertion(app.id, 'elsewhere') });
    await bank.token(directory, RESOURCE_SERVER);
    const { tpp, keystore } = await enrolWithKeystore();
    keystore.answer = (_request, response) => response.writeHead(500).end();
    await bank.register(tpp);

    expect(await points('obie_dcr.calls')).to.have.members([
      'register ok none: 1',
      'register refused claims: 1',
      'register unavailable listing: 1',
      'token ok none: 1',
      'token refused certificate: 1',
      'token refused claims: 1',
    ]);
    expect(await points('obie_dcr.call.duration')).to.include.members(['register ok: 1', 'token refused: 2']);
    expect(await points('obie_dcr.fetches')).to.have.members([
      'keystore ok: 1',
      'keystore failed: 1',
      ...zerosOf('revocation', 'crl', 'licence'),
    ]);
  });
});
