import { constants, type KeyObject, verify } from 'node:crypto';
import { describes, hasCommonName, type Name } from '../trust/certificates/names.ts';
import type { Jws } from '../trust/jws.ts';
import { type Keystore, signingKeys } from '../trust/keystores/keystore.ts';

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

/** For an error message only: names the mistake, if `key` made the signature with one of `MISTAKES`. */
function signatureHint({ compact, header }: Jws, key: KeyObject): string | undefined {
  const mistake = MISTAKES.find(({ alg, keyType }) => alg === header.alg && keyType === key.asymmetricKeyType);
  const dot = compact.lastIndexOf('.');
  const [signed, signature] = [Buffer.from(compact.slice(0, dot)), Buffer.from(compact.slice(dot + 1), 'base64url')];
  return mistake && verify('sha256', signed, { key, ...mistake.options }, signature) ? mistake.hint : undefined;
}

/** Explains a failed signature, if the right key was used with a known mistake. */
export function hintFor(keystore: Keystore, jws: Jws): string | undefined {
  return signingKeys(keystore, jws.header.kid)
    .map(({ key }) => signatureHint(jws, key))
    .find(Boolean);
}
