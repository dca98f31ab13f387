import { messageOf, printable } from '../../text.ts';
import { dated } from '../../time.ts';
import { type Certificate, parseCertificate } from './certificate.ts';
import { authorityFault } from './chain.ts';
import { formatName } from './names.ts';
import { splitCertificates } from './pem.ts';

export const EXPIRY_NOTICE = 90 * 86_400;

/**
 * Matches a file path given in place of the file's contents: one short line with a slash or an extension. No
 * certificate is that short, and a certificate in base64 starts with MI.
 */
const PATH = /^(?!MI|.*-----)(?=.*(?:[/\\]|\.\w{2,8}$))[^\p{Cc}]{1,250}$/u;

function nameOf({ subject }: Certificate): string {
  return printable(formatName(subject), 300);
}

function readAll(file: string | Uint8Array): Certificate[] {
  if (typeof file === 'string' && PATH.test(file.trim())) {
    throw new Error('it looks like a path. Pass what the file holds, as from readFileSync(path)');
  }
  return splitCertificates(file).map((der, index, { length }) => {
    try {
      return parseCertificate(der);
    } catch (error) {
      throw length > 1
        ? new Error(`of its ${length} entries, number ${index + 1} fails, as ${messageOf(error)}`)
        : error;
    }
  });
}

/** The CA certificates in one file. Their dates are judged on each call, so an expired one does not stop start-up. */
export function readTrustAnchors(file: string | Uint8Array): Certificate[] {
  let anchors: Certificate[];
  try {
    anchors = readAll(file);
  } catch (error) {
    throw new Error(`expected the contents of a PEM, DER or .p7b certificate file, but ${messageOf(error)}`);
  }
  const stray = anchors.find((anchor) => !anchor.isCa);
  if (stray) throw new Error(`${nameOf(stray)} is not a CA certificate. Take it out, and list the CA that issued it`);
  return anchors;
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
