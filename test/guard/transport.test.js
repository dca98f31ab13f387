import { once } from 'node:events';
import { createServer } from 'node:http';
import { mock } from 'node:test';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { Agent, getGlobalDispatcher, interceptors, setGlobalDispatcher } from 'undici';
import { sender } from '../../plugins/guard/send.ts';
import { startApi } from '../support/api.js';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { directory } from '../support/world.js';

const INACTIVE = '{"active":false}';

describe('the guard, without the option fetch,', () => {
  const [usual, nodes] = [getGlobalDispatcher(), globalThis.fetch];
  let bank, app;
  before(async () => {
    bank = await startBank();
    app = await bank.onboard();
  });
  afterEach(() => {
    setGlobalDispatcher(usual);
    mock.reset();
    globalThis.fetch = nodes;
  });

  const serve = async (listener) => `http://127.0.0.1:${await listen(createServer(listener))}`;
  const encoded = (coding, body) => (_request, response) =>
    response.writeHead(200, { 'Content-Encoding': coding }).end(body);

  /** A 401 shows that the guard has read the answer that the token is not active. */
  async function expectOf(listener, status) {
    const api = await startApi(bank, { options: { fetch: undefined, introspectionUrl: await serve(listener) } });
    const error = status === 401 ? 'invalid_token' : 'temporarily_unavailable';
    expectRefusal(await api.call(app.tpp, app.token), status, error);
    return api.errors[0]?.message;
  }

  const causeOfOutage = (listener) => expectOf(listener, 503);

  it("goes through the host's global dispatcher, and not through Node's fetch", async () => {
    const agent = new Agent({ connect: { ca: directory.tls.ca } });
    const dispatch = mock.method(agent, 'dispatch');
    setGlobalDispatcher(agent);
    const api = await startApi(bank, { options: { fetch: undefined } });
    expect(expectStatus(await api.call(app.tpp, app.token), 200)).to.include({ clientId: app.id });
    expectRefusal(await api.call(app.tpp, 'unknown'), 401, 'invalid_token');

    const sent = dispatch.mock.calls.map(({ arguments: [request] }) => request);
    expect(sent.map(({ method }) => method)).to.deep.equal(['GET', 'POST', 'POST']);
    // Node's fetch adds this header to every request.
    expect(JSON.stringify(sent.map(({ headers }) => headers))).not.to.include('sec-fetch-mode');
  });

  it('uses a global fetch that the host has replaced, even after the first call', async () => {
    const api = await startApi(bank, { options: { fetch: undefined } });
    expectStatus(await api.call(app.tpp, app.token), 503);
    const dispatcher = new Agent({ connect: { ca: directory.tls.ca } });
    mock.method(globalThis, 'fetch', (url, init) => nodes(url, { dispatcher, ...init }));
    expectStatus(await api.call(app.tpp, app.token), 200);
  });

  it("follows no redirect, although the host's dispatcher would", async () => {
    setGlobalDispatcher(new Agent().compose(interceptors.redirect({ maxRedirections: 3 })));
    let followed = 0;
    const location = await serve((_request, response) => response.end(String(++followed)));
    expect(await causeOfOutage((_request, response) => response.writeHead(307, { location }).end())).to.include('307');
    expect(followed).to.equal(0);
  });

  it('takes no answer that is too large, or cut short', async () => {
    const padded = JSON.stringify({ active: false, padding: 'x'.repeat(8 * 1024 * 1024) });
    expect(await causeOfOutage((_request, response) => response.end(padded))).to.include('8192 KiB');
    const cutShort = (_request, response) =>
      response.writeHead(200, { 'content-length': 99 }).write('{"active":false}', () => response.destroy());
    expect(await causeOfOutage(cutShort)).to.include('failed');
  });

  it('keeps the query of the endpoint, and reads past an early hint', async () => {
    const url = await serve((request, response) => {
      response.writeEarlyHints({ link: '</a>; rel=preload' });
      response.end(request.url);
    });
    const { status, bytes } = await sender()(`${url}/a?b=c`, { signal: new AbortController().signal });
    expect([status, String(bytes)]).to.deep.equal([200, '/a?b=c']);
  });

  it('closes the connection when its time is up, and sends nothing that waited for one until then', async () => {
    const controller = new AbortController();
    const closings = [];
    const url = await serve(({ socket }) => {
      closings.push(once(socket, 'close'));
      controller.abort(new Error('too late'));
    });
    for (const _ of ['while it waits', 'before it connects'])
      expect((await rejection(sender()(url, { signal: controller.signal }))).message).to.equal('too late');
    expect(await Promise.all(closings)).to.have.length(1);
  });

  it('names a user agent, without which a firewall may refuse the call', async () => {
    await expectOf(({ headers }, response) => response.writeHead(headers['user-agent'] ? 200 : 403).end(INACTIVE), 401);
  });

  for (const [coding, body] of Object.entries({
    gzip: gzipSync(INACTIVE),
    deflate: deflateSync(INACTIVE),
    br: brotliCompressSync(INACTIVE),
    'GZIP, br': brotliCompressSync(gzipSync(INACTIVE)),
    identity: INACTIVE,
  })) {
    it(`reads an answer that a gateway has encoded as ${coding}`, () => expectOf(encoded(coding, body), 401));
  }

  it('takes no compressed answer that is too large, or broken', async () => {
    const padded = gzipSync(INACTIVE + ' '.repeat(8 * 1024 * 1024));
    expect(await expectOf(encoded('gzip', padded), 503)).to.include('larger than');
    await expectOf(encoded('gzip', INACTIVE), 503);
  });

  it("uses the host's wrapper of fetch, also one that prints as the original", async () => {
    const wrapper = async (url, init) => (init.method === 'POST' ? new Response(INACTIVE) : nodes(url, init));
    globalThis.fetch = Object.assign(wrapper, { toString: () => String(nodes) });
    await expectOf((_request, response) => response.writeHead(500).end(), 401);
  });
});
