import 'reflect-metadata';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { gzipSync } from 'node:zlib';
import * as x509 from '@peculiar/x509';
import { expect } from 'chai';
import fc from 'fast-check';
import { openBankingDcr } from '../../plugins/index.ts';
import { readCertificateFile, readTrustAnchors } from '../../src/options/certificate-files.ts';
import { issue } from '../../src/testing/authority.ts';
import { elementAt, inside } from '../../src/trust/certificates/der.ts';
import { baseOptions, configuration, newDcr, startBank, warningsOf } from '../support/bank.js';
import { tempFolder } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { sandbox } from '../support/world.js';

const { root, ca } = sandbox;
const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const utf16 = (text) => Buffer.from(text, 'utf16le');
/** Its bytes are the same in every run, unlike those of a certificate. */
const archive = gzipSync(Array.from({ length: 300 }, (_, index) => index ** 3).join());
const read = (file) => readTrustAnchors(file).map((anchor) => anchor.x509.raw);

/** The same element with no lengths in its outer layers, as Java's BouncyCastle writes it. */
function asBer(element, depth) {
  if (depth === 0 || !(element.tag & 0x20)) return element.whole;
  return joined([element.tag, 0x80], ...[...inside(element)].map((child) => asBer(child, depth - 1)), [0, 0]);
}

describe('a CA file', () => {
  let cwd;
  let forms;
  const openssl = (args, input) => execFileSync('openssl', args.split(' '), { cwd, input, stdio: 'pipe' });
  function p7b(text, format) {
    writeFileSync(join(cwd, 'in.pem'), text);
    return openssl(`crl2pkcs7 -nocrl -certfile in.pem -outform ${format}`);
  }
  const trusted = (text, settings) => openssl(`x509 -trustout ${settings}`.trim(), text);

  const FORMS = {
    PEM: ({ cert }) => cert,
    'PEM with no last line break': ({ cert }) => cert.trim(),
    'PEM after its description': ({ cert }) => openssl('x509 -text', cert),
    'PEM after its key': ({ cert, key }) => key + cert,
    'PEM with the old label': ({ cert }) => cert.replaceAll('CERTIFICATE', 'X509 CERTIFICATE'),
    'PEM with escaped line breaks': ({ cert }) => cert.replaceAll('\n', '\\n'),
    'UTF-8 with a byte-order mark': ({ cert }) => `\ufeff# Főtanúsítvány\n${cert}`,
    'UTF-16': ({ cert }) => utf16(`\ufeff# Főtanúsítvány Корень\n${cert}`.replaceAll('\n', '\r\n')),
    'UTF-16BE with no mark': ({ cert }) => utf16(cert).swap16(),
    DER: ({ der }) => der,
    'DER and a line break': ({ der }) => joined(der, '\r\n'),
    'TRUSTED CERTIFICATE': ({ cert }) => trusted(cert, '-addtrust clientAuth -addreject emailProtection -setalias ob'),
    'TRUSTED CERTIFICATE with no settings': ({ cert }) => trusted(cert, ''),
    '.p7b in DER': ({ cert }) => p7b(cert, 'DER'),
    '.p7b in BER': ({ cert }) => asBer(elementAt(p7b(cert, 'DER')), 4),
    '.p7b in PEM': ({ cert }) => p7b(cert, 'PEM'),
    '.p7b labelled CERTIFICATE': ({ cert }) => p7b(cert, 'PEM').toString().replaceAll('PKCS7', 'CERTIFICATE'),
  };

  before(function () {
    needs(this, 'openssl');
    cwd = tempFolder();
    forms = Object.entries(FORMS).map(([name, form]) => ({ name, first: form(root), second: form(ca) }));
  });

  it('is read in each form, alone, as base64, and joined to each other form', () => {
    for (const { name, first } of forms) {
      expect(read(first), name).to.deep.equal([root.der]);
      expect(read(Buffer.from(first).toString('base64')), name).to.deep.equal([root.der]);
      for (const next of forms) {
        expect(read(joined(first, next.second)), `${name}, then ${next.name}`).to.deep.equal([root.der, ca.der]);
      }
    }
  });

  it('gives every certificate or is refused, when it was read as text or one part is cut short', () => {
    const form = fc.constantFrom(...forms);
    fc.assert(
      fc.property(form, form, fc.integer({ min: 1, max: 200 }), ({ first }, { second }, cut) => {
        const whole = joined(first, second);
        for (const file of [whole.toString(), whole.toString('latin1'), whole.subarray(0, -cut)]) {
          let anchors;
          try {
            anchors = read(file);
          } catch ({ message }) {
            expect(message).to.include('PEM, DER or .p7b');
            continue;
          }
          expect(anchors).to.deep.equal([root.der, ca.der]);
        }
      }),
      { seed: 5652, numRuns: 300 },
    );
  });

  it("is read byte for byte as a .p7b of all Node's own CAs", () => {
    const all = rootCertificates.join('\n');
    const thumbprints = (file) => readCertificateFile(file).map(({ thumbprint }) => thumbprint);
    expect(thumbprints(p7b(all, 'DER')))
      .to.have.length.above(100)
      .and.members(thumbprints(all));
  });

  it('lets a TPP register as a .p7b', async () => {
    await (await startBank({ options: { trustAnchors: [p7b(root.cert + ca.cert, 'DER')] } })).onboard();
  });

  const keystore = Buffer.from('feedfeed00000002', 'hex');
  for (const [name, file, says = 'PEM, DER or .p7b'] of [
    ['a path', () => '/etc/ssl/certs', 'the contents'],
    ['a Windows path', () => 'C:\\Program Files\\Bank\\ob root.cer'],
    ['a .jks, although it has DER inside', () => joined(keystore, root.der), '.jks'],
    ['PEM and a .p12', () => joined(root.cert, openssl('pkcs12 -export -nokeys -passout pass:x', ca.cert)), '.p12'],
    ['nothing', () => utf16('\ufeff\r\n')],
    ['a web page', () => Buffer.from('<html>Not found</html>')],
    ['DER that was read as text', () => root.der.toString(), 'as bytes'],
    ['PEM and an archive', () => joined(root.cert, archive)],
    ['PEM and bare base64', () => root.cert + ca.der.toString('base64')],
    ['PEM with a dash lost from each line', () => root.cert + ca.cert.replaceAll('-----', '----')],
    ['PEM and half a DER', () => joined(root.cert, ca.der.subarray(0, 300))],
    ['PEM and a key in DER', () => joined(root.cert, ca.privateKey.export({ type: 'pkcs8', format: 'der' }))],
    ['PEM and a .p7b with nothing in it', () => joined(root.cert, openssl('crl2pkcs7 -nocrl -outform DER'))],
    ['a certificate that is banned', () => trusted(root.cert, '-addreject clientAuth'), 'rejected for TLS'],
    [
      'two certificates in one TRUSTED CERTIFICATE',
      () =>
        `-----BEGIN TRUSTED CERTIFICATE-----${joined(root.der, ca.der).toString('base64')}-----END TRUSTED CERTIFICATE-----`,
    ],
  ]) {
    it(`stops start-up as ${name}, in either option`, () => {
      const files = [file()];
      for (const [option, change] of [
        ['trustAnchors[0]', { trustAnchors: files }],
        ['directories[0].ca[0]', { directories: [{ ...baseOptions.directories[0], ca: files }] }],
      ]) {
        expect(() => openBankingDcr({ ...baseOptions, ...change }))
          .to.throw(option)
          .with.property('message')
          .that.includes(says);
      }
    });
  }
});

describe('a trust anchor', () => {
  const inDays = (days) => new Date(Date.now() + days * 86_400_000);
  async function warningsFor(order) {
    const { cert, der } = await issue({ subject: 'O=Example, CN=Odd CA', kind: 'ca', ...order });
    const dcr = newDcr({ trustAnchors: [root.cert, cert, der] });
    const warnings = await warningsOf(() => dcr.configure(configuration()));
    return warnings.filter((warning) => warning.includes('trust anchor'));
  }
  const having = (extension) => ({ extensions: [extension] });

  for (const [name, says, order] of [
    ['ends in 89 days', 'expires at', { notAfter: inDays(89) }],
    ['has ended', 'expired at', { notBefore: inDays(-9), notAfter: inDays(-1) }],
    ['may not sign certificates', 'can never be used', having(new x509.KeyUsagesExtension(x509.KeyUsageFlags.cRLSign))],
    ['is for servers only', 'can never be used', having(new x509.ExtendedKeyUsageExtension(['1.3.6.1.5.5.7.3.1']))],
    [
      'has name constraints',
      'can never be used',
      having(new x509.Extension('2.5.29.30', false, new Uint8Array([48, 0]))),
    ],
  ]) {
    it(`is named once at start-up if it ${name}`, async () => {
      const warnings = await warningsFor(order);
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include(`CN=Odd CA,O=Example ${says}`);
    });
  }

  it('gets no warning if it ends in 91 days', async () => {
    expect(await warningsFor({ notAfter: inDays(91) })).to.deep.equal([]);
  });
});
