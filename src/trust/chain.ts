import { LRUCache } from 'lru-cache';
import { invalidClient } from '../refusal.ts';
import { shown } from '../text.ts';
import { dated } from '../time.ts';
import { type Certificate, KEY_USAGE } from './certificate.ts';
import { formatName } from './names.ts';

/** A caller's certificate first, then whatever it sent to help build a chain. */
export type Presented = readonly [Certificate, ...Certificate[]];

/** A verified path, from the transport certificate to a trust anchor. */
export type Chain = readonly [Certificate, ...Certificate[]];

const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

// Whether one certificate signed another never changes. Dates do, and are not cached.
const signatures = new LRUCache<string, boolean>({ max: 20_000 });

/** Whether `issuer` has the name that `certificate` gives, and the key that signed it. */
export function isSignedBy(certificate: Certificate, issuer: Certificate): boolean {
  const pair = certificate.thumbprint + issuer.thumbprint;
  let signed = signatures.get(pair);
  if (signed === undefined) {
    signed =
      formatName(certificate.issuer).toLowerCase() === formatName(issuer.subject).toLowerCase() &&
      certificate.x509.verify(issuer.x509.publicKey);
    signatures.set(pair, signed);
  }
  return signed;
}

/** Why no use of the certificate is acceptable at this time. */
export function generalFault({ notBefore, notAfter, flaw }: Certificate, now: number): string | undefined {
  if (!(now >= notBefore)) return `is not valid until ${dated(notBefore)}`;
  if (!(now <= notAfter)) return `expired at ${dated(notAfter)}`;
  return flaw;
}

function allowsClientAuth({ extendedKeyUsage }: Certificate): boolean {
  return extendedKeyUsage?.includes(CLIENT_AUTH) ?? true;
}

function transportFault(leaf: Certificate, now: number): string | undefined {
  if (leaf.isCa) return 'is a CA certificate';
  if (!allowsClientAuth(leaf) || !(leaf.keyUsage & KEY_USAGE.digitalSignature)) {
    return 'has a key usage that excludes TLS client authentication, as a signing certificate (OBSEAL, QSEAL) has';
  }
  return generalFault(leaf, now);
}

/** Why `issuer` may not stand above `path`. */
function issuerFault(issuer: Certificate, path: Chain, now: number): string | undefined {
  const ANY_PURPOSE = '2.5.29.37.0';
  if (!issuer.isCa) return 'is not a CA';
  if (!(issuer.keyUsage & KEY_USAGE.keyCertSign)) return 'has a key usage that excludes signing certificates';
  if (!allowsClientAuth(issuer) && !issuer.extendedKeyUsage?.includes(ANY_PURPOSE)) {
    return 'may not issue certificates for TLS client authentication';
  }
  // RFC 5280 section 6.1.4: the transport certificate does not count, nor does a CA's certificate for its own new key.
  const below = path.slice(1).filter((ca) => formatName(ca.subject) !== formatName(ca.issuer));
  if (below.length > issuer.pathLength) return `allows a path length of ${issuer.pathLength}, which the chain exceeds`;
  if (!path.at(-1)?.hasStrongSignature) return 'signed with an algorithm weaker than SHA-256';
  return generalFault(issuer, now);
}

/** Finds the shortest valid path to a trust anchor. What the caller sent is never an anchor. */
export function verifyChain([leaf, ...sent]: Presented, anchors: readonly Certificate[], now: number): Chain {
  const unusable = transportFault(leaf, now);
  if (unusable) throw invalidClient(`The client certificate ${unusable}. Use a current transport certificate.`);

  const unused = new Set([...anchors, ...sent]);
  const paths: Chain[] = [[leaf]];
  let fault: string | undefined;
  for (const path of paths) {
    for (const issuer of unused) {
      if (!isSignedBy(path.at(-1) ?? leaf, issuer)) continue;
      const problem = issuerFault(issuer, path, now);
      if (problem) {
        fault ??= `its issuer ${shown(formatName(issuer.subject), 200)} ${problem}`;
      } else if (anchors.includes(issuer)) {
        return [...path, issuer];
      } else {
        unused.delete(issuer);
        paths.push([...path, issuer]);
      }
    }
  }
  fault ??= `no trusted CA has the key that signed it as ${shown(formatName(leaf.issuer), 200)}`;
  throw invalidClient(
    `The client certificate does not chain to a CA that this bank trusts: ${fault}. ` +
      'Use a transport certificate for this environment, and send any intermediate CA with it.',
  );
}
