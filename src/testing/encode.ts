import { createPublicKey, type KeyObject, randomBytes, sign } from 'node:crypto';

// A certificate as RFC 5280 section 4.1 lays it out. A general ASN.1 library takes ten times as long over one.

/** `subject`, `issuer` and each of `extensions` are DER. */
export interface Contents {
  subject: ArrayBuffer;
  issuer: ArrayBuffer;
  key: KeyObject;
  notBefore: Date;
  notAfter: Date;
  extensions: ArrayBuffer[];
}

const VERSION_3 = Buffer.from('a003020102', 'hex');
const SHA256_WITH_RSA = Buffer.from('300d06092a864886f70d01010b0500', 'hex');
const ECDSA_WITH_SHA256 = Buffer.from('300a06082a8648ce3d040302', 'hex');
const TAG = { integer: 0x02, bitString: 0x03, utcTime: 0x17, generalizedTime: 0x18, sequence: 0x30, extensions: 0xa3 };

function element(tag: number, ...parts: (Buffer | ArrayBuffer)[]): Buffer {
  const content = Buffer.concat(parts.map((part) => new Uint8Array(part)));
  if (content.length < 0x80) return Buffer.concat([Buffer.of(tag, content.length), content]);
  const size = Math.ceil(content.length.toString(16).length / 2);
  const header = Buffer.alloc(2 + size);
  header.set([tag, 0x80 + size]);
  header.writeUIntBE(content.length, 2, size);
  return Buffer.concat([header, content]);
}

/** The years 1950 to 2049 have two digits. */
function time(date: Date): Buffer {
  const text = date.toISOString().replace(/[-:T]|\.\d+/g, '');
  const year = date.getUTCFullYear();
  return year >= 1950 && year < 2050
    ? element(TAG.utcTime, Buffer.from(text.slice(2)))
    : element(TAG.generalizedTime, Buffer.from(text));
}

/** The DER of a certificate with a random serial number, signed by an RSA or EC key. */
export function encodeCertificate(contents: Contents, signingKey: KeyObject): Buffer {
  const algorithm = signingKey.asymmetricKeyType === 'rsa' ? SHA256_WITH_RSA : ECDSA_WITH_SHA256;
  const signed = element(
    TAG.sequence,
    VERSION_3,
    element(TAG.integer, Buffer.from(`4${randomBytes(12).toString('hex').slice(1)}`, 'hex')),
    algorithm,
    contents.issuer,
    element(TAG.sequence, time(contents.notBefore), time(contents.notAfter)),
    contents.subject,
    createPublicKey(contents.key).export({ type: 'spki', format: 'der' }),
    element(TAG.extensions, element(TAG.sequence, ...contents.extensions)),
  );
  const signature = element(TAG.bitString, Buffer.of(0), sign('sha256', signed, signingKey));
  return element(TAG.sequence, signed, algorithm, signature);
}
