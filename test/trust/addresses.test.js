import { createServer } from 'node:http';
import { expect } from 'chai';
import { isPublicAddress } from '../../src/trust/http/addresses.ts';
import { downloader } from '../../src/trust/http/download.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { enrol } from '../support/world.js';

describe('the private-address guard', () => {
  const wanted = { maxBytes: 100, accept: '*/*', allowHttp: true };
  let port;
  let connections;
  before(async () => {
    port = await listen(
      createServer((_request, response) => response.end('reached')).on('connection', () => connections++),
    );
  });
  beforeEach(() => {
    connections = 0;
  });

  it('knows special-use addresses in every spelling', () => {
    const special =
      '0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.1.1 172.16.0.1 192.168.1.1 198.18.0.1 224.0.0.1 255.255.255.255';
    const special6 = ':: ::1 ::ffff:10.0.0.1 ::7f00:1 64:ff9b::a00:1 2002:a00:1:: fc00::1 fe80::1%eth0 fec0::1 ff02::1';
    expect(`${special} ${special6}`.split(' ').filter(isPublicAddress)).to.deep.equal([]);
    expect(['1.1.1.1', '172.32.0.1', '2606:4700::1', '::ffff:1.1.1.1'].every(isPublicAddress)).to.equal(true);
  });

  for (const host of ['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]']) {
    it(`does not connect to ${host}`, async () => {
      const error = await rejection(downloader(fetch, false)(`http://${host}:${port}/`, wanted));
      expect(error.message).to.include('private address');
      expect(connections).to.equal(0);
    });
  }

  it('holds after a redirect', async () => {
    const viaPublicHost = (url, init) =>
      url.startsWith('https://public.example') ? Response.redirect(`http://127.0.0.1:${port}/`) : fetch(url, init);
    expect((await rejection(downloader(viaPublicHost, false)('https://public.example/', wanted))).message).to.include(
      'private address',
    );
    expect(connections).to.equal(0);
    expect(String(await downloader(viaPublicHost, true)('https://public.example/', wanted))).to.equal('reached');
  });

  it('is on by default', async () => {
    const bank = await startBank({ options: { allowPrivateAddresses: undefined }, config: { fetch: undefined } });
    expectRefusal(await bank.register(await enrol()), 503, 'temporarily_unavailable', 'private address');
  });
});
