import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { certificateHeader } from '../../src/options/certificate-options.ts';
import { issue } from '../../src/testing/authority.ts';
import { strangerWarner } from '../../src/trust/certificates/explain.ts';
import { HeaderError, parseCertificateHeader } from '../../src/trust/certificates/header.ts';
import { isTrustedProxy } from '../../src/trust/certificates/presented.ts';
import { startApi } from '../support/api.js';
import { startBank, warningsOf } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { atEnd, tempFolder } from '../support/cleanup.js';
import { directory, enrol, sandbox, withCertificate, withHeaders } from '../support/world.js';

const base64 = (der) => der.toString('base64');
const pem = (der) =>
  `-----BEGIN CERTIFICATE-----\n${base64(der).replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----\n`;
const pems = (chain) => chain.map(pem).join('');
const escaped = (chain) => encodeURIComponent(pems(chain));

/** Each takes a chain of DER certificates, the caller's first. */
const FORMATS = {
  'base64 DER (WSO2, HAProxy, Traefik)': (chain) => chain.map(base64).join(','),
  'PEM on one line (WSO2)': (chain) => pems(chain).replaceAll('\n', ''),
  'base64 of PEM': (chain) => base64(Buffer.from(pems(chain))),
  'percent-encoded PEM (nginx)': escaped,
  'PEM with tabs (older nginx)': (chain) => pems(chain).replaceAll('\n', '\t'),
  'PEM with spaces (Apache)': (chain) => pems(chain).replaceAll('\n', ' '),
  'percent-encoded base64 (older Traefik)': (chain) => encodeURIComponent(chain.map(base64).join(',')),
  'percent-encoded PEM that keeps + (AWS ALB)': (chain) => escaped(chain).replace(/%2B|%2F|%3D/g, decodeURIComponent),
  'Cert and Chain (Envoy)': (chain) =>
    `By=spiffe://bank;Hash=ab;Cert="${escaped(chain.slice(0, 1))}";Chain="${escaped(chain)}";Subject="CN=a\\,b;Cert=\\"x\\""`,
  'Chain after an earlier hop (Envoy)': (chain) =>
    `Hash=cd;Cert="${escaped([sandbox.root.der])}",Hash=ab;Chain="${escaped(chain)}"`,
  'byte sequences (RFC 9440)': (chain) => chain.map((der) => `:${base64(der)}:`).join(', '),
};

const NAME = 'ssl.client.auth.cert.X509';
const behindProxy = (trustedProxies = ['127.0.0.1'], name = NAME) => ({ certificateHeader: { name, trustedProxies } });

/** The TPP as seen through `proxy`, which adds these headers. */
const forwarded = (tpp, proxy, headers) => withHeaders(tpp, headers, proxy);

describe('a certificate in a header', () => {
  let bank;
  let tpp;
  let chain;
  let intermediate;
  let proxy;
  before(async () => {
    bank = await startBank({ options: behindProxy() });
    intermediate = await issue({ subject: 'CN=Intermediate', kind: 'ca', issuer: sandbox.root });
    tpp = await withCertificate(await enrol(), { issuer: intermediate, chain: [intermediate] });
    chain = [tpp.transport.der, intermediate.der];
    proxy = await enrol();
  });
  const claims = { token_endpoint_auth_method: 'tls_client_auth', tls_client_auth_subject_dn: 'CN=other' };

  for (const [name, format] of Object.entries(FORMATS)) {
    it(`serves registration, /token and binding as ${name}`, async () => {
      const app = await bank.onboard(claims, forwarded(tpp, proxy, { [NAME]: format(chain) }));
      expectStatus(await app.read(), 200);
    });
  }

  it("takes RFC 9440's second header for the intermediates, and binds tokens at userinfo", async () => {
    const own = await startBank({ options: behindProxy(['127.0.0.0/8'], 'Client-Cert') });
    const [leaf, ca] = chain.map((der) => `:${base64(der)}:`);
    const app = await own.onboard({}, forwarded(tpp, proxy, { 'client-cert': leaf, 'client-cert-chain': ca }));
    const token = (await own.userTokens(app)).access_token;
    expectStatus(await own.userinfo(app.tpp, token), 200);
    expectStatus(await own.userinfo(proxy, token), 401);
  });

  it("reads HAProxy's joined DER, in either header", async () => {
    const lower = await issue({ subject: 'CN=Lower', kind: 'ca', issuer: intermediate });
    const deep = await withCertificate(tpp, { issuer: lower });
    const joined = (...all) => base64(Buffer.concat(all.map(({ der }) => der)));
    for (const headers of [
      { [NAME]: joined(deep.transport), [`${NAME}-chain`]: joined(lower, intermediate) },
      { [NAME]: joined(deep.transport, lower, intermediate), [`${NAME}-chain`]: '' },
    ])
      expectStatus(await bank.register(forwarded(deep, proxy, headers)), 201);
    const long = { [NAME]: joined(deep.transport, lower), [`${NAME}-chain`]: joined(...Array(7).fill(intermediate)) };
    expectRefusal(await bank.register(forwarded(deep, proxy, long)), 401, 'invalid_client', 'too long');
  });

  it('names the chain header when that is the one that cannot be read', async () => {
    for (const bad of ['not a certificate!', 'AAAA', base64(chain[1].subarray(0, -9))]) {
      const response = await bank.register(forwarded(tpp, proxy, { [NAME]: base64(chain[0]), [`${NAME}-chain`]: bad }));
      expectRefusal(response, 401, 'invalid_client', `in the ${NAME.toLowerCase()}-chain header cannot be read`);
    }
  });

  describe('behind an Istio gateway and its sidecar', () => {
    const SIDECAR =
      'By=spiffe://cluster.local/ns/bank/sa/provider;Hash=ef;Subject="";URI=spiffe://cluster.local/ns/istio-system/sa/gateway';
    const gateway = (ders) =>
      `Hash=ab;Cert="${escaped(ders.slice(0, 1))}";Chain="${escaped(ders)}";Subject="CN=a,O=b";URI=`;
    const through = (...elements) => forwarded(tpp, proxy, { [NAME]: elements.join(',') });
    let istio;
    before(async () => {
      istio = await startBank({ options: { certificateHeader: { ...behindProxy().certificateHeader, hops: 2 } } });
    });

    it("takes the gateway's element, for the provider and the guard", async () => {
      const app = await istio.onboard(claims, through(gateway(chain), SIDECAR));
      const api = await startApi(istio, {
        options: { certificateHeader: { ...behindProxy().certificateHeader, hops: 2 } },
      });
      expectStatus(await api.call(app.tpp, app.token), 200);
    });

    it('takes no other element, whatever that holds', async () => {
      const unlisted = [(await enrol()).transport.cert].map((cert) => new X509Certificate(cert).raw);
      for (const [elements, says] of [
        [[gateway(chain), gateway(unlisted), SIDECAR], 'not listed'],
        [[gateway(chain), 'Hash=ab', SIDECAR], 'element 2 from the end has neither'],
        [[SIDECAR], 'fewer than the 2 elements'],
        [[gateway(chain)], 'fewer than the 2 elements'],
        [[escaped(chain)], 'key=value'],
      ])
        expectRefusal(await istio.register(through(...elements)), 401, 'invalid_client', says);
    });

    it('points to hops where the bank has not set it', async () => {
      expectRefusal(
        await bank.register(through(gateway(chain), SIDECAR)),
        401,
        'invalid_client',
        'certificateHeader.hops',
      );
    });
  });

  it('warns once when a trusted proxy says https, and provider.proxy is off', async () => {
    async function warningsFor({ trusted, isOn = false, protocol = 'https' }) {
      const own = await startBank({ options: behindProxy(trusted), server: createServer() });
      own.provider.proxy = isOn;
      const discover = () =>
        fetch(`http://127.0.0.1:${own.port}/.well-known/openid-configuration`, {
          headers: { 'x-forwarded-proto': protocol },
        });
      return warningsOf(async () => {
        for (const _ of [1, 2]) await (await discover()).text();
      });
    }
    const warnings = await warningsFor({});
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include('Set provider.proxy = true');
    for (const quiet of [{ isOn: true }, { protocol: 'http' }, { trusted: ['192.0.2.1'] }])
      expect(await warningsFor(quiet)).to.deep.equal([]);
  });

  it("never takes the proxy's own certificate for the TPP's", async () => {
    for (const headers of [{}, { [NAME]: '' }, { [NAME]: '(null)' }]) {
      expectRefusal(
        await bank.register(forwarded(proxy, proxy, headers)),
        401,
        'invalid_client',
        'No client certificate',
      );
    }
  });

  it('counts only from a trusted peer, whatever X-Forwarded-For says', async () => {
    const own = await startBank({ options: behindProxy(['10.0.0.0/8']) });
    own.provider.proxy = true;
    const headers = { [NAME]: escaped(chain), 'x-forwarded-for': '10.0.0.1' };
    expectRefusal(
      await own.register(forwarded(tpp, directory, headers)),
      401,
      'invalid_client',
      'No client certificate',
    );
    expectStatus(await own.register(forwarded(proxy, proxy, headers)), 201);
  });

  it('is reported once for each peer that is not trusted, with its address', async () => {
    const own = await startBank({ options: behindProxy(['10.0.0.0/8']) });
    const headers = { [NAME]: escaped(chain) };
    const unreported = await warningsOf(async () => {
      await bank.register(forwarded(tpp, proxy, headers));
      await own.register(proxy);
    });
    expect(unreported).to.deep.equal([]);

    const socketPath = join(tempFolder(), 'socket');
    const overSocket = createServer(own.provider.callback()).listen(socketPath);
    atEnd(() => overSocket.close());
    const warnings = await warningsOf(async () => {
      for (const peer of [proxy, proxy, directory]) await own.register(forwarded(tpp, peer, headers));
      const [response] = await once(request({ socketPath, headers, agent: false }).end(), 'response');
      await response.toArray();
    });
    expect(warnings).to.have.length(2);
    expect(warnings[0]).to.include('127.0.0.1').and.include('trustedProxies');
    expect(warnings[1]).to.include('Unix socket');
  });

  it('is reported for no more than 20 peers', async () => {
    const warnOf = strangerWarner();
    const warnings = await warningsOf(() => {
      for (let host = 1; host < 200; host++) warnOf(NAME, `192.0.2.${host}`);
    });
    expect(warnings).to.have.length(20);
    expect(warnings.filter((warning) => warning.includes('No more'))).to.deep.equal([warnings[19]]);
  });

  it('never trusts a CA that comes in the header', async () => {
    const ca = await issue({ subject: 'CN=Own CA', kind: 'ca' });
    const { transport } = await withCertificate(tpp, { issuer: ca });
    expectRefusal(
      await bank.register(forwarded(tpp, proxy, { [NAME]: escaped([transport.der, ca.der]) })),
      401,
      'invalid_client',
      'does not chain',
    );
  });

  for (const [name, says, value] of [
    ['text', 'neither PEM', () => 'not a certificate!'],
    ['base64 of something else', 'X.509', () => 'AAAA'],
    ['bytes that would split into many empty elements', 'X.509', () => 'A'.repeat(40)],
    ['broken percent-encoding', 'percent-encoding', () => '%E0%A4%A'],
    ['a cut PEM block', 'END line', () => encodeURIComponent(pems(chain).slice(0, -60))],
    ['a certificate with bytes after it', 'X.509', () => base64(Buffer.concat([chain[0], Buffer.from('more')]))],
    ['a joined chain that is cut short', 'X.509', () => base64(Buffer.concat(chain).subarray(0, -9))],
    [
      "a caller's own PEM that Envoy has appended to",
      'key=value',
      () => `${escaped(chain)},Hash=ab;Cert="${escaped([sandbox.root.der])}"`,
    ],
    ['an Envoy element with no certificate', 'neither Cert nor Chain', () => `Cert="${escaped(chain)}",Hash=ab`],
    ['an Envoy element with two', 'twice', () => `Cert="${escaped(chain)}";Cert="${escaped(chain)}"`],
    ['an open Envoy quote', 'key=value', () => `Subject="x,Cert="${escaped(chain)}"`],
  ]) {
    it(`is refused as ${name}`, async () => {
      expectRefusal(await bank.register(forwarded(tpp, proxy, { [NAME]: value() })), 401, 'invalid_client', says);
    });
  }

  it('is refused when it comes twice', async () => {
    const own = await startBank({ options: behindProxy(), server: createServer() });
    const headers = { [NAME]: chain.map(base64) };
    const [response] = await once(
      request(own.url.replace('https', 'http'), { method: 'POST', headers }).end(),
      'response',
    );
    expect(Buffer.concat(await response.toArray()).toString()).to.include('more than once');
  });

  it('matches peers in IPv4, IPv6 and IPv4-mapped form', () => {
    const trustedProxies = ['10.0.0.0/8', '192.0.2.7', '2001:db8::/32', '::ffff:172.16.0.0/112', 'fe80::1'];
    const ranges = certificateHeader.parse({ name: NAME, trustedProxies }).trustedProxies;
    const trusted = ['10.9.9.9', '::ffff:10.0.0.1', '192.0.2.7', '2001:db8:1::1', '172.16.3.4', 'fe80::1%eth0'];
    const others = ['11.0.0.1', '192.0.2.8', '::a00:1', '2001:db9::1', '::1', '', undefined];
    expect([...trusted, ...others].filter((peer) => isTrustedProxy(peer, ranges))).to.deep.equal(trusted);
  });

  it('gives back any chain from any format', () => {
    const ders = fc.array(
      fc.uint8Array({ minLength: 20, maxLength: 200 }).map((bytes) => Buffer.from([48, 130, ...bytes])),
      { minLength: 1, maxLength: 3 },
    );
    fc.assert(
      fc.property(ders, fc.constantFrom(...Object.values(FORMATS)), (any, format) => {
        expect(parseCertificateHeader(format(any))).to.deep.equal(any);
      }),
      { seed: 9440, numRuns: 500 },
    );
  });

  it('throws nothing but HeaderError', () => {
    const pieces = fc.constantFrom(
      'Cert=',
      'Chain=',
      '"',
      ';',
      ',',
      ':',
      '%',
      '%2B',
      '\\',
      ' ',
      'MIIB',
      '=',
      '-----BEGIN CERTIFICATE-----',
      '-----END CERTIFICATE-----',
    );
    fc.assert(
      fc.property(fc.oneof(fc.string({ unit: pieces }), fc.string({ unit: 'binary' })), (text) => {
        try {
          expect(parseCertificateHeader(text)).to.be.an('array');
        } catch (error) {
          expect(error).to.be.instanceOf(HeaderError);
        }
      }),
      { seed: 9440, numRuns: 5000 },
    );
  });
});
