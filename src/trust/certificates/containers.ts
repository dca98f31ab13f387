import { type Element, inside, TAG } from './der.ts';

const SIGNED_DATA = '2a864886f70d010702';
/** serverAuth, clientAuth and anyExtendedKeyUsage. */
const TLS_USES = ['2b06010505070301', '2b06010505070302', '551d2500'];

/** The certificates in a DER element: those of a .p7b (RFC 5652 section 5.1), or else the element itself. */
export function certificatesIn(element: Element): Buffer[] {
  const [first, second] = inside(element);
  if (first?.tag === TAG.integer && first.content.toString('hex') === '03') {
    throw new Error(
      'it is a PKCS #12 store (.p12, .pfx, or a newer .jks). Take its certificates out with: ' +
        'openssl pkcs12 -in FILE -nokeys -out certificates.pem (an old file also needs -legacy)',
    );
  }
  if (first?.tag !== TAG.oid || first.content.toString('hex') !== SIGNED_DATA) return [element.whole];
  const [signedData] = inside(second);
  const certificates = [...inside([...inside(signedData)].find(({ tag }) => tag === TAG.context0))];
  if (certificates.length === 0) throw new Error('it holds a .p7b with no certificate');
  return certificates.map(({ whole }) => whole);
}

/**
 * The certificate in a TRUSTED CERTIFICATE block. Throws if OpenSSL's trust settings, which follow it, ban it for TLS.
 */
export function trustedCertificateIn(content: Buffer): Buffer {
  const [certificate, settings, extra] = inside({ content });
  const fields = [...inside(settings)];
  // A second certificate must not pass for the settings. Its signature is a BIT STRING, which no setting is.
  if (!certificate || extra || fields.some(({ tag }) => tag === TAG.bitString))
    throw new RangeError('not a certificate and its settings');
  const rejected = fields.filter(({ tag }) => tag === TAG.context0).flatMap((uses) => [...inside(uses)]);
  if (rejected.some((use) => TLS_USES.includes(use.content.toString('hex')))) {
    throw new Error(
      'a TRUSTED CERTIFICATE in it is marked as rejected for TLS. Remove it, or clear the mark with: ' +
        'openssl x509 -in FILE -clrreject',
    );
  }
  return certificate.whole;
}
