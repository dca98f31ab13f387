import { createPublicKey, hash, type JsonWebKey, type KeyObject } from 'node:crypto';
import { isObject, type JsonObject, textOf } from '../../text.ts';
import { type Certificate, isWeakKey, parseCertificate } from '../certificates/certificate.ts';
import { thumbprintOf } from '../certificates/encoded.ts';
import { describes, type Name } from '../certificates/names.ts';
import { type Jws, verifies } from '../jws.ts';

interface SigningKey {
  readonly kid: string | undefined;
  readonly key: KeyObject;
  /** Only the public members, in a form that oidc-provider takes. */
  readonly jwk: JsonWebKey;
}

/** What a keystore says about a key's certificate. */
interface Listing {
  readonly kid: string | undefined;
  readonly use: unknown;
  /** A transport certificate in base64. A small `Buffer` would keep Node's whole 8 KiB pool in memory. */
  readonly x5c: string | undefined;
  readonly sha256: readonly string[];
  readonly sha1: string | undefined;
}

/** A directory's or a software's JWK set. */
export interface Keystore {
  readonly signingKeys: readonly SigningKey[];
  /** For a bank that encrypts to its clients, in a form that oidc-provider takes. */
  readonly encryptionKeys: readonly JsonWebKey[];
  readonly listings: readonly Listing[];
  /** The server answered 404 or 410. */
  readonly gone?: true;
}

const MAX_KEYS = 500;

/** Open Banking pads its thumbprints with `=`; other keystores use plain base64 or hex. */
function readThumbprint(value: unknown, bytes: number): string | undefined {
  if (typeof value !== 'string') return undefined;
  const hex = value.replaceAll(':', '');
  const digest = hex.length === 2 * bytes ? Buffer.from(hex, 'hex') : Buffer.from(value, 'base64');
  return digest.length === bytes ? digest.toString('base64url') : undefined;
}

function readListing(jwk: JsonObject): Listing {
  const x5c = textOf([jwk.x5c].flat()[0])?.replace(/-----[A-Z ]+-----/g, '');
  const der = x5c === undefined ? undefined : Buffer.from(x5c, 'base64');
  const stated = readThumbprint(jwk['x5t#S256'], 32);
  return {
    kid: textOf(jwk.kid),
    use: jwk.use,
    x5c: jwk.use === 'tls' ? x5c : undefined,
    sha256: [der && thumbprintOf(der), stated].filter((value) => value !== undefined),
    // SHA-1 counts only where the keystore offers nothing better.
    sha1: der || stated ? undefined : readThumbprint(jwk.x5t, 20),
  };
}

/** Only public members are read, so a private one that a keystore has leaked goes no further. */
function readKey({ kty, n, e, crv, x, y, kid }: JsonObject, use: 'sig' | 'enc'): SigningKey[] {
  try {
    const members = kty === 'RSA' ? { n: textOf(n), e: textOf(e) } : { crv: textOf(crv), x: textOf(x), y: textOf(y) };
    const key = createPublicKey({ key: { kty: textOf(kty), ...members }, format: 'jwk' });
    const jwk = { ...key.export({ format: 'jwk' }), use, kid: textOf(kid) };
    return isWeakKey(key) ? [] : [{ kid: jwk.kid, key, jwk }];
  } catch {
    return [];
  }
}

function readSigningKey(jwk: JsonObject): SigningKey[] {
  const { kty, crv, use = 'sig', key_ops: operations } = jwk;
  if (use !== 'sig' || (Array.isArray(operations) && !operations.includes('verify'))) return [];
  return kty === 'RSA' || (kty === 'EC' && crv === 'P-256') ? readKey(jwk, 'sig') : [];
}

function readEncryptionKey(jwk: JsonObject): JsonWebKey[] {
  const { use = 'enc', key_ops: operations, alg } = jwk;
  if (use !== 'enc' || (Array.isArray(operations) && operations.includes('verify'))) return [];
  return readKey(jwk, 'enc').map((key) => ({ ...key.jwk, alg: textOf(alg) }));
}

/** A key that cannot be used is left out, so that one bad key does not spoil the set. */
export function parseKeystore(json: unknown): Keystore {
  if (!isObject(json) || !Array.isArray(json.keys)) throw new Error('it is not a JWK set with a list of keys');
  if (json.keys.length > MAX_KEYS) throw new Error(`it has more than ${MAX_KEYS} keys`);
  const keys = json.keys.filter(isObject);
  return {
    signingKeys: keys.flatMap(readSigningKey),
    encryptionKeys: keys.flatMap(readEncryptionKey),
    listings: keys.map(readListing),
  };
}

/** Whether the keystore lists the certificate for this use. */
export function lists(keystore: Keystore, certificate: Certificate, use: 'tls' | 'sig'): boolean {
  return keystore.listings.some(
    (listing) =>
      listing.use === use &&
      (listing.sha256.includes(certificate.thumbprint) ||
        (listing.sha1 !== undefined && listing.sha1 === hash('sha1', certificate.x509.raw, 'base64url'))),
  );
}

/** The TLS certificates that the keystore gives in full, and not just as a thumbprint. */
export function transportCertificates({ listings }: Keystore): Certificate[] {
  return listings.flatMap(({ x5c }) => {
    try {
      return x5c ? parseCertificate(Buffer.from(x5c, 'base64')) : [];
    } catch {
      return [];
    }
  });
}

/** Whether a name describes a certificate that the keystore lists for TLS. */
export function listsSubject(keystore: Keystore, name: Name): boolean {
  return transportCertificates(keystore).some(({ subject }) => describes(name, subject));
}

/** Like `lists` for TLS, given only a SHA-256 thumbprint. A listing with only a SHA-1 cannot be ruled out. */
export function mayList(keystore: Keystore, thumbprint: string): boolean {
  return keystore.listings.some(
    ({ use, sha256, sha1 }) => use === 'tls' && (sha256.includes(thumbprint) || sha1 !== undefined),
  );
}

function thumbprintsOf({ use, sha256, sha1 }: Listing): readonly string[] {
  return use === 'tls' ? [...sha256, ...(sha1 ? [sha1] : [])] : [];
}

/** The intersection of two keystores. Only transport certificates and signing keys are compared. */
export function commonPart(keystore: Keystore, other: Keystore): Keystore {
  if (other.gone) return other;
  const thumbprints = new Set(other.listings.flatMap(thumbprintsOf));
  const keys = new Set(other.signingKeys.map(({ jwk }) => JSON.stringify(jwk)));
  return {
    ...keystore,
    listings: keystore.listings.filter((listing) => thumbprintsOf(listing).every((print) => thumbprints.has(print))),
    signingKeys: keystore.signingKeys.filter(({ jwk }) => keys.has(JSON.stringify(jwk))),
  };
}

/** Whether a keystore has a certificate or a signing key that another lacks. */
export function addsTo(keystore: Keystore, other: Keystore): boolean {
  if (keystore === other || keystore.gone) return false;
  const { listings, signingKeys, gone = false } = commonPart(keystore, other);
  return gone || listings.length < keystore.listings.length || signingKeys.length < keystore.signingKeys.length;
}

/** The signing keys with this `kid`, or all of them where a header names none. */
export function signingKeys(keystore: Keystore, kid: unknown): readonly SigningKey[] {
  return kid === undefined ? keystore.signingKeys : keystore.signingKeys.filter((key) => key.kid === kid);
}

/** Whether a signing key of the keystore verifies a JWS: the one that its `kid` names, or any where it has none. */
export async function isSignedWith(keystore: Keystore, jws: Jws): Promise<boolean> {
  for (const { key } of signingKeys(keystore, jws.header.kid)) if (await verifies(jws, key)) return true;
  return false;
}
