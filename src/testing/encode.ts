import { createPublicKey, type KeyObject, randomBytes, sign } from 'node:crypto';
import * as asn1js from 'asn1js';

/** `subject`, `issuer` and each of `extensions` are DER. */
interface Contents {
  subject: ArrayBuffer;
  issuer: ArrayBuffer;
  key: KeyObject;
  notBefore: Date;
  notAfter: Date;
  extensions: ArrayBuffer[];
}

const SHA256_WITH_RSA = [new asn1js.ObjectIdentifier({ value: '1.2.840.113549.1.1.11' }), new asn1js.Null()];
const ECDSA_WITH_SHA256 = [new asn1js.ObjectIdentifier({ value: '1.2.840.10045.4.3.2' })];

const sequence = (...value: asn1js.AsnType[]): asn1js.Sequence => new asn1js.Sequence({ value });
const tagged = (tagNumber: number, value: asn1js.AsnType): asn1js.Constructed =>
  new asn1js.Constructed({ idBlock: { tagClass: 3, tagNumber }, value: [value] });
const parsed = (der: ArrayBuffer | Buffer): asn1js.AsnType => asn1js.fromBER(der).result;

function time(date: Date): asn1js.UTCTime {
  const valueDate = new Date(new Date(date).setUTCMilliseconds(0));
  const year = date.getUTCFullYear();
  return year >= 1950 && year < 2050 ? new asn1js.UTCTime({ valueDate }) : new asn1js.GeneralizedTime({ valueDate });
}

/**
 * Lays out a certificate as in RFC 5280 section 4.1, and signs it with an RSA or EC key. The generator of
 * @peculiar/x509 takes about three times as long, which a suite of tests feels.
 */
export function encodeCertificate(contents: Contents, signingKey: KeyObject): Buffer {
  const algorithm = sequence(...(signingKey.asymmetricKeyType === 'rsa' ? SHA256_WITH_RSA : ECDSA_WITH_SHA256));
  const signed = sequence(
    tagged(0, new asn1js.Integer({ value: 2 })),
    new asn1js.Integer({ valueHex: Buffer.from(`4${randomBytes(12).toString('hex').slice(1)}`, 'hex') }),
    algorithm,
    parsed(contents.issuer),
    sequence(time(contents.notBefore), time(contents.notAfter)),
    parsed(contents.subject),
    parsed(createPublicKey(contents.key).export({ type: 'spki', format: 'der' })),
    tagged(3, sequence(...contents.extensions.map(parsed))),
  );
  const signature = new asn1js.BitString({ valueHex: sign('sha256', Buffer.from(signed.toBER()), signingKey) });
  return Buffer.from(sequence(signed, algorithm, signature).toBER());
}
