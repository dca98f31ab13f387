import { warn } from '../../start-up.ts';
import { printable } from '../../text.ts';
import { dated } from '../../time.ts';
import type { Certificate } from './certificate.ts';
import { authorityFault } from './chain.ts';
import { formatName } from './names.ts';

// Warnings for the bank, about its trust anchors and its proxies.

export const EXPIRY_NOTICE = 90 * 86_400;
/** Anyone can send the header from many addresses, so the warnings, and the memory that they take, are capped. */
const MAX_STRANGERS = 20;

export function nameOf({ subject }: Certificate): string {
  return printable(formatName(subject), 300);
}

function anchorProblem(anchor: Certificate, now: number): string | undefined {
  const fault = authorityFault(anchor);
  if (fault) return `can never be used, as it ${fault}. Remove it, or list the CA that issues transport certificates`;
  const end = dated(anchor.notAfter);
  if (now > anchor.notAfter)
    return `expired at ${end}, and vouches for no TPP. Replace it with the CA's new certificate`;
  if (anchor.notAfter - now > EXPIRY_NOTICE) return undefined;
  return `expires at ${end}, and will then vouch for no TPP. Add the CA's new certificate before that`;
}

/** A warning for each of the `trustAnchors` that can never be used, has expired, or expires within 90 days. */
export function anchorWarnings(anchors: readonly Certificate[], now: number): string[] {
  // Files that were put together by hand often repeat a root.
  const distinct = new Map(anchors.map((anchor) => [anchor.thumbprint, anchor]));
  return [...distinct.values()].flatMap((anchor) => {
    const problem = anchorProblem(anchor, now);
    return problem ? `the trust anchor ${nameOf(anchor)} ${problem}` : [];
  });
}

/** Warns once of each peer that sends the header and is not trusted, as it may be a proxy that the bank left out. */
export function strangerWarner(): (header: string, address: string | undefined) => void {
  const named = new Set<string | undefined>();
  return (header, address) => {
    if (named.size === MAX_STRANGERS || named.has(address)) return;
    named.add(address);
    const cure = address
      ? `${address}, which is not in certificateHeader.trustedProxies. If that is your proxy, add it`
      : 'a peer with no IP address, as on a Unix socket or in a serverless function. Give it an address in certificateHeader.trustedProxies: see docs/proxies.md';
    const last = named.size === MAX_STRANGERS ? '. No more such peers will be named' : '';
    warn(`ignored the ${header} header from ${cure}${last}`);
  };
}
