import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readRecords } from '../../cli/transfer/read-records.ts';
import { readTrustAnchors } from '../../src/options/certificate-files.ts';
import { issue } from '../../src/testing/authority.ts';
import { parseCertificate } from '../../src/trust/certificates/certificate.ts';
import { elementAt, inside } from '../../src/trust/certificates/der.ts';
import { HeaderError, parseCertificateHeader } from '../../src/trust/certificates/header.ts';
import { formatName, NameError, parseName } from '../../src/trust/certificates/names.ts';
import { fetchCrl, lookUp } from '../../src/trust/revocation/crl.ts';
import { storedClient } from '../support/records.js';

// After the authority, which loads what this library needs first.
const { Extension, X509CrlGenerator } = await import('@peculiar/x509');

const root = await issue({ subject: 'C=GB, O=Fuzz, CN=Root', kind: 'ca' });
const ca = await issue({ subject: 'C=GB, O=Fuzz, CN=Issuing', kind: 'ca', issuer: root });
const leaf = await issue({ subject: 'CN=leaf', kind: 'transport', issuer: ca });
const [issuer, certificate] = [ca, leaf].map(({ der }) => parseCertificate(der));
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

function bundles(folder) {
  const file = join(folder, 'bundle.pem');
  writeFileSync(file, root.cert + ca.cert);
  const openssl = (args) => execFileSync('openssl', [...args.split(' '), file]);
  return [
    `# Root\n${root.cert}${ca.key}subject=Issuing\r\n${ca.cert}`,
    Buffer.concat([root.der, Buffer.from(ca.cert)]),
    utf16(ca.cert),
    btoa(ca.cert),
    openssl('crl2pkcs7 -nocrl -certfile'),
    openssl('crl2pkcs7 -nocrl -outform DER -certfile'),
    openssl('x509 -trustout -addtrust clientAuth -in'),
  ];
}

async function crls() {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const key = ca.privateKey.export({ type: 'pkcs8', format: 'der' });
  const list = await X509CrlGenerator.create({
    issuer: ca.name,
    thisUpdate: new Date(),
    nextUpdate: new Date(Date.now() + 72 * 3_600_000),
    signingAlgorithm: algorithm,
    signingKey: await crypto.subtle.importKey('pkcs8', key, algorithm, false, ['sign']),
    entries: ['01', '0203', certificate.x509.serialNumber].map((serialNumber) => ({ serialNumber, reason: 1 })),
    // An issuing distribution point with onlyContainsUserCerts.
    extensions: [new Extension('2.5.29.28', true, Buffer.from('30038101ff', 'hex'))],
  });
  return [Buffer.from(list.rawData), list.toString('pem').replaceAll(' CRL', ' X509 CRL')];
}

function encoded(tag, ...parts) {
  const content = Buffer.concat(parts);
  const header = Buffer.of(tag, 0x83, 0, 0, 0);
  header.writeUIntBE(content.length, 2, 3);
  return Buffer.concat([header, content]);
}

const readCrl = async (body) => lookUp(await fetchCrl(async () => body, 'http://ca.example', issuer), certificate);

async function recordsOf(chunks) {
  const records = [];
  for await (const record of readRecords(chunks)) records.push(record instanceof Error ? record.message : [record]);
  return records;
}

/** Each has valid `seeds`, the most that its caller lets through, and the class of its refusals. */
export async function targetsIn(folder) {
  const [der, pem] = await crls();
  const [signed, algorithm] = inside(elementAt(der));
  const [escaped, base64] = [encodeURIComponent(leaf.cert + ca.cert), leaf.der.toString('base64')];
  const records = [storedClient(), { name: 'é "\\" {[', list: [{}, []] }];
  const lines = records.map((record) => `${JSON.stringify(record)}\r\n`).join('');
  return {
    names: {
      seeds: [
        'CN=a\\, b+OU=x,2.5.4.97=#0c0450534447,O="Caf\\C3\\A9, Ltd"; C = GB',
        'subject=/C=GB/O=Caf\\xC3\\xA9/organizationIdentifier=PSDGB-FCA-1/CN=a',
        'OID.2.5.4.3=#1e0400610062\nO=#1c0400000061',
      ],
      maxBytes: 512,
      Refusal: NameError,
      run(bytes) {
        const name = parseName(bytes.toString());
        assert.deepEqual(parseName(formatName(name)), name);
      },
    },
    headers: {
      seeds: [
        escaped,
        `${base64},${base64}`,
        `:${base64}:`,
        leaf.cert.replaceAll('\n', ' '),
        `By=a;Cert="${escaped}",Hash=b;Chain="${escaped}";Subject="CN=\\"x\\""`,
      ],
      maxBytes: 64 * 1024,
      Refusal: HeaderError,
      run: (bytes) => parseCertificateHeader(bytes.toString('latin1')),
    },
    bundles: { seeds: bundles(folder), maxBytes: 256 * 1024, Refusal: Error, run: readTrustAnchors },
    crls: { seeds: [der, pem], maxBytes: 1024 * 1024, Refusal: Error, run: readCrl },
    // The CA signs each changed list, so that it gets as far as its scope and entries.
    'signed-crls': {
      seeds: [signed.content],
      maxBytes: 64 * 1024,
      Refusal: Error,
      run(bytes) {
        const tbs = encoded(0x30, bytes);
        return readCrl(
          encoded(0x30, tbs, algorithm.whole, encoded(0x03, Buffer.of(0), sign('sha256', tbs, ca.privateKey))),
        );
      },
    },
    imports: {
      seeds: [lines, JSON.stringify(records, null, 2), utf16(lines)],
      // Nearly every byte can be a refused record, and each of those takes its time.
      maxBytes: 2 * 1024,
      async run(bytes) {
        const cut = bytes.at(-1) % bytes.length || 0;
        assert.deepEqual(await recordsOf([bytes.subarray(0, cut), bytes.subarray(cut)]), await recordsOf([bytes]));
      },
    },
  };
}
