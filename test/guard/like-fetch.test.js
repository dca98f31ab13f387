import { createServer } from 'node:http';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { Agent, getGlobalDispatcher, interceptors, setGlobalDispatcher } from 'undici';
import { startApi } from '../support/api.js';
import { startBank } from '../support/bank.js';
import { expectRefusal } from '../support/calls.js';
import { listen } from '../support/cleanup.js';

const INACTIVE = '{"active":false}';

describe("the guard's own call does as Node's fetch does:", () => {
  const [usual, nodes] = [getGlobalDispatcher(), globalThis.fetch];
  let bank, app;
  before(async () => {
    bank = await startBank();
    app = await bank.onboard();
  });
  afterEach(() => {
    setGlobalDispatcher(usual);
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

  it("it follows no redirect, although the host's dispatcher would", async () => {
    setGlobalDispatcher(new Agent().compose(interceptors.redirect({ maxRedirections: 3 })));
    const location = await serve((_request, response) => response.end(INACTIVE));
    expect(await expectOf((_request, response) => response.writeHead(307, { location }).end(), 503)).to.include('307');
  });

  it('it names a user agent, without which a firewall may refuse the call', async () => {
    await expectOf(({ headers }, response) => response.writeHead(headers['user-agent'] ? 200 : 403).end(INACTIVE), 401);
  });

  for (const [coding, body] of Object.entries({
    gzip: gzipSync(INACTIVE),
    deflate: deflateSync(INACTIVE),
    br: brotliCompressSync(INACTIVE),
    'GZIP, br': brotliCompressSync(gzipSync(INACTIVE)),
    identity: INACTIVE,
  })) {
    it(`it reads an answer that a gateway has encoded as ${coding}`, () => expectOf(encoded(coding, body), 401));
  }

  it('it takes no compressed answer that is too large, or broken', async () => {
    const padded = gzipSync(INACTIVE + ' '.repeat(8 * 1024 * 1024));
    expect(await expectOf(encoded('gzip', padded), 503)).to.include('larger than');
    await expectOf(encoded('gzip', INACTIVE), 503);
  });

  it("it uses the host's wrapper of fetch, also one that prints as the original", async () => {
    const wrapper = async (url, init) => (init.method === 'POST' ? new Response(INACTIVE) : nodes(url, init));
    globalThis.fetch = Object.assign(wrapper, { toString: () => String(nodes) });
    await expectOf((_request, response) => response.writeHead(500).end(), 401);
  });
});
