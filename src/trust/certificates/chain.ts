import { invalidClient } from '../../domain/refusal.ts';
import { messageOf, shown } from '../../text.ts';
import { dated } from '../../time.ts';
import { type Certificate, KEY_USAGE, readCertificate } from './certificate.ts';
import { type Encoded, isSignedBy } from './encoded.ts';
import { formatName } from './names.ts';

/** A caller's certificate first, then whatever it sent to help build a chain. */
export type Presented = readonly [Encoded, ...Encoded[]];

/** A verified path, from the transport certificate to a trust anchor. */
export type Chain = readonly [Certificate, ...Certificate[]];

const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

/** The faults that rule out any use of a certificate: its dates, a weak key or an unsupported extension. */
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

/** Why a certificate can never be an issuer in a transport certificate's chain, whatever the date. */
export function authorityFault(issuer: Certificate): string | undefined {
  const ANY_PURPOSE = '2.5.29.37.0';
  if (!issuer.isCa) return 'is not a CA';
  if (!(issuer.keyUsage & KEY_USAGE.keyCertSign)) return 'has a key usage that excludes signing certificates';
  if (!allowsClientAuth(issuer) && !issuer.extendedKeyUsage?.includes(ANY_PURPOSE)) {
    return 'may not issue certificates for TLS client authentication';
  }
  return issuer.flaw;
}

/** Why the first certificate of a path, the one furthest from the anchor, may not issue another. */
function issuerFault(path: Chain, now: number): string | undefined {
  const [issuer] = path;
  // RFC 5280 section 6.1.4: a CA's certificate for its own new key does not count towards a path length.
  const exceeded = path.find(
    ({ pathLength }, index) =>
      path.slice(0, index).filter((ca) => ca.subjectText !== ca.issuerText).length > pathLength,
  );
  return (
    authorityFault(issuer) ??
    (exceeded ? `is below a CA with a path length of ${exceeded.pathLength}` : generalFault(issuer, now))
  );
}

/**
 * Whether a chain that was verified once still leads to one of the anchors. Dates are left out: a token outlives its
 * certificate, and a CA's new certificate for the same key may be younger than the token.
 */
export function reachesAnchor(chain: readonly Encoded[], anchors: readonly Certificate[]): boolean {
  return chain.some((link) => anchors.some((anchor) => isSignedBy(link, anchor)));
}

function readSigned(encoded: Encoded): Certificate {
  try {
    return readCertificate(encoded);
  } catch (error) {
    throw invalidClient(`A certificate in the client's chain cannot be read, because ${messageOf(error)}.`);
  }
}

/**
 * Finds the shortest valid path to a trust anchor. It works down from the anchors, so that only trusted keys verify
 * anything and only what a trusted CA signed is read in full.
 */
export function verifyChain(presented: Presented, anchors: readonly Certificate[], now: number): Chain {
  const [leaf] = presented;
  const unused = new Set(presented);
  const paths = anchors.map((anchor): Chain => [anchor]);
  let fault: string | undefined;

  // A breadth-first search: `paths` grows while the loop runs.
  for (const path of paths) {
    for (const candidate of unused) {
      if (!isSignedBy(candidate, path[0])) continue;
      const problem =
        issuerFault(path, now) ??
        (readSigned(candidate).hasStrongSignature ? undefined : 'signed with a hash weaker than SHA-256');
      if (problem) {
        fault ??= `the issuer ${shown(formatName(path[0].subject), 200)} ${problem}`;
        continue;
      }
      const longer: Chain = [readSigned(candidate), ...path];
      if (candidate === leaf) {
        const unusable = transportFault(longer[0], now);
        if (unusable) throw invalidClient(`The client certificate ${unusable}. Use a current transport certificate.`);
        return longer;
      }
      unused.delete(candidate);
      paths.push(longer);
    }
  }
  fault ??= `no trusted CA has the key that signed it as ${shown(leaf.x509.issuer?.split('\n').reverse().join(','), 200)}`;
  throw invalidClient(
    `The client certificate does not chain to a CA that this bank trusts: ${fault}. ` +
      'Use a transport certificate for this environment, and send any intermediate CA with it.',
  );
}
