import { constants, type KeyObject, verify } from 'node:crypto';
import { anyOf, shown, textOf } from '../text.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { describes, hasCommonName, type Name } from '../trust/certificates/names.ts';
import type { Jws } from '../trust/jws.ts';
import { type Keystore, lists, signingKeys } from '../trust/keystores/keystore.ts';

// Not on the trust path: a check calls these only once it has failed, and they give only the text of its refusal.

export function whyUnlisted(keystore: Keystore, url: string, certificate: Certificate): string {
  const where = `software_jwks_endpoint ${shown(url, 200)}`;
  if (keystore.gone) return `The ${where} answers 404, so the software is no longer in the directory.`;
  return lists(keystore, certificate, 'sig')
    ? `The client certificate is listed as a signing certificate in ${where}. Use your transport certificate for TLS.`
    : `The client certificate (x5t#S256 ${certificate.thumbprint}) is not listed for TLS in ${where}. ` +
        'Use a transport certificate that the directory lists for this software.';
}

/** Why `name` does not describe `subject`. The text completes a sentence that starts with the name. */
export function mismatchOf(name: Name, subject: Name): string {
  if (!hasCommonName(name)) return 'lacks the CN';
  const lower = (given: Name): Name => given.map(({ oid, value }) => ({ oid, value: value.toLowerCase() }));
  return describes(lower(name), lower(subject))
    ? 'does not match, as it differs only in letter case'
    : 'does not match';
}

/** Two common mistakes in hand-made signatures, each with the `verify` options under which such a signature passes. */
const MISTAKES = [
  {
    alg: 'PS256',
    keyType: 'rsa',
    options: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_AUTO },
    hint: 'PS256 needs a salt of exactly 32 bytes',
  },
  { alg: 'ES256', keyType: 'ec', options: {}, hint: 'ES256 needs the 64 bytes of r and s, not DER, as its encoding' },
];

/** Names the mistake, if `key` made the signature with one of `MISTAKES`. */
function signatureHint({ compact, header }: Jws, key: KeyObject): string | undefined {
  const mistake = MISTAKES.find(({ alg, keyType }) => alg === header.alg && keyType === key.asymmetricKeyType);
  const dot = compact.lastIndexOf('.');
  const [signed, signature] = [Buffer.from(compact.slice(0, dot)), Buffer.from(compact.slice(dot + 1), 'base64url')];
  return mistake && verify('sha256', signed, { key, ...mistake.options }, signature) ? mistake.hint : undefined;
}

/** What to do about a signature that the key of its `kid` does not verify. */
export function signatureCure(keystore: Keystore, jws: Jws): string {
  const hints = signingKeys(keystore, jws.header.kid).map(({ key }) => signatureHint(jws, key));
  return hints.find(Boolean) ?? 'sign with the private key of a signing certificate, not with the transport key';
}

export function signingKids(keystore: Keystore): string {
  return anyOf(keystore.signingKeys.flatMap(({ kid }) => kid ?? []));
}

/** Why no signing key of the keystore verifies a registration request. */
export function whyUnsigned(keystore: Keystore, jws: Jws): string {
  const { kid, alg } = jws.header;
  if (textOf(kid) && signingKeys(keystore, kid).length > 0)
    return `The request's ${alg} signature does not verify with the key ${shown(kid)}: ${signatureCure(keystore, jws)}.`;
  const isTransport = textOf(kid) && keystore.listings.some((listing) => listing.kid === kid && listing.use === 'tls');
  return (
    `The request's kid is ${shown(kid)}${isTransport ? ', which is a transport key' : ''}. ` +
    `It must name a signing key in the software's keystore: ${signingKids(keystore)}.`
  );
}
