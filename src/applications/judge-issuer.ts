import type { UsedCertificate } from '../domain/client.ts';
import { shown } from '../text.ts';
import { dated } from '../time.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';
import { authorityFault, type Chain, generalFault, reachesAnchor } from '../trust/certificates/chain.ts';
import { isSignedBy } from '../trust/certificates/encoded.ts';
import { EXPIRY_NOTICE } from '../trust/certificates/explain.ts';
import type { TokenCertificates } from '../trust/token-certificates.ts';
import { nameText } from './last-certificate.ts';

/** The CA behind a client's last certificate, as today's trust anchors see it. */
export interface IssuerVerdict {
  /** Why the certificate would be refused. */
  readonly fault?: string;
  /** Set if the CA ends within 90 days. */
  readonly ending?: string;
}

/** The CA certificates through which a certificate would pass. Without its chain, as after a restore, a name must do. */
function issuersOf(issuer: string, chain: Chain | undefined, anchors: Certificate[]): Certificate[] {
  if (!chain) return anchors.filter(({ subject }) => nameText(subject) === issuer);
  const direct = anchors.filter((anchor) => isSignedBy(chain[0], anchor));
  // The last of a chain was the bank's anchor at the time, so the TPP may not send it.
  const sent = chain.slice(0, -1);
  return direct.length === 0 && reachesAnchor(sent, anchors) ? sent.slice(1, 2) : direct;
}

/** For `doctor`. Gives nothing if the issuer is not known. */
export async function judgeIssuer(
  certificate: UsedCertificate,
  chains: TokenCertificates,
  anchors: readonly Certificate[],
  now: number,
): Promise<IssuerVerdict | undefined> {
  const chain = await chains.find(certificate.thumbprint);
  const issuer = chain ? nameText(chain[0].issuer) : certificate.issuer;
  if (issuer === undefined) return undefined;
  const usable = anchors.filter((anchor) => !authorityFault(anchor) && !generalFault(anchor, now));
  const end = Math.max(...issuersOf(issuer, chain, usable).map(({ notAfter }) => notAfter));
  const from = `Its last certificate is from ${shown(issuer, 300)}`;
  if (end < now)
    return {
      fault: `${from}, which is not a usable trust anchor. Add that CA to trustAnchors, unless the TPP will send a chain to another.`,
    };
  return end - now > EXPIRY_NOTICE ? {} : { ending: `${from}, which ends at ${dated(end)}.` };
}
