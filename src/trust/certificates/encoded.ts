import { hash, X509Certificate } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { READY_TPPS } from '../../cache.ts';
import { elementAt, inside, TAG } from './der.ts';
import { comparableName } from './names.ts';

/**
 * A certificate that only OpenSSL has decoded, which is quick even for hostile input. This is enough to verify its
 * signature. `readCertificate` parses the rest.
 */
export interface Encoded {
  readonly x509: X509Certificate;
  /** SHA-256 in base64url, as in `x5t#S256`. */
  readonly thumbprint: string;
  /** The two names as `comparableName` gives them, to pair a certificate with its issuer. */
  readonly subjectText: string;
  readonly issuerText: string;
}

const MAX_BYTES = 16 * 1024;

export const MALFORMED = 'it is not one well-formed X.509 certificate';

// A TPP shows the same certificate on every call, and whether one certificate signed another never changes.
const known = new LRUCache<string, Encoded>({ max: READY_TPPS, maxSize: READY_TPPS * 2048 });
const signatures = new WeakMap<X509Certificate, WeakMap<X509Certificate, boolean>>();

export function thumbprintOf(der: Uint8Array): string {
  return hash('sha256', der, 'base64url');
}

function namesOf({ raw }: X509Certificate): Pick<Encoded, 'subjectText' | 'issuerText'> {
  const [signed] = inside(elementAt(raw));
  // RFC 5280 section 4.1. The version and the serial number, which come first, have other tags.
  const [_algorithm, issuer, _validity, subject] = [...inside(signed)].filter(({ tag }) => tag === TAG.sequence);
  return { subjectText: comparableName(inside(subject)), issuerText: comparableName(inside(issuer)) };
}

function decode(der: Uint8Array, thumbprint: string): Encoded {
  try {
    const x509 = new X509Certificate(der);
    if (x509.raw.equals(der)) return { x509, thumbprint, ...namesOf(x509) };
  } catch {
    // Reported below.
  }
  throw new Error(MALFORMED);
}

export function decodeCertificate(der: Uint8Array): Encoded {
  if (der.length > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES / 1024} KiB`);
  const thumbprint = thumbprintOf(der);
  let encoded = known.get(thumbprint);
  if (!encoded) {
    encoded = decode(der, thumbprint);
    known.set(thumbprint, encoded, { size: der.length });
  }
  return encoded;
}

/** Whether `certificate` names `issuer` as its issuer, and is signed with the issuer's key. */
export function isSignedBy(certificate: Encoded, issuer: Encoded): boolean {
  if (certificate.issuerText !== issuer.subjectText) return false;
  const verdicts = signatures.get(issuer.x509) ?? new WeakMap<X509Certificate, boolean>();
  let signed = verdicts.get(certificate.x509);
  if (signed === undefined) {
    signed = certificate.x509.verify(issuer.x509.publicKey);
    signatures.set(issuer.x509, verdicts.set(certificate.x509, signed));
  }
  return signed;
}
