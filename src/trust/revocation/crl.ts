import * as asn1js from 'asn1js';
import * as pkijs from 'pkijs';
import { epoch } from '../../time.ts';
import { type Certificate, KEY_USAGE, toPkijs } from '../certificates/certificate.ts';
import { type Element, elementAt, inside, TAG } from '../certificates/der.ts';
import { type PointName, pointNames } from '../certificates/distribution-points.ts';
import { comparableName } from '../certificates/names.ts';
import type { Download } from '../http/download.ts';
import { checkDates, isSignatureOf, type Status } from './status.ts';

/** Which of its CA's certificates a list is about (RFC 5280 section 5.2.5). */
interface Scope {
  readonly names: readonly PointName[] | undefined;
  readonly onlyUsers: boolean;
  readonly onlyCas: boolean;
}

/** A verified revocation list. Its entries stay encoded: as objects, a large list would fill gigabytes. */
export interface Crl extends Omit<Status, 'revokedAt'> {
  readonly entries: Buffer;
  readonly scope: Scope | undefined;
}

interface Parts {
  readonly head: pkijs.CertificateRevocationList;
  readonly issuerText: string;
  readonly signed: Buffer;
  readonly entries: Buffer;
}

const MAX_BYTES = 10 * 1024 * 1024;
/**
 * The limit on a CRL without its entries. That part is parsed before the signature is checked, and over http anyone on
 * the path can send it.
 */
const MAX_HEAD_BYTES = 16 * 1024;
const TIMES = [0x17, 0x18];
const SCOPE_FIELDS = { name: TAG.context0, onlyUsers: 0x81, onlyCas: 0x82, someReasons: 0x83 };

/** Runs a step that fails only on bytes that are not well formed. */
function wellFormed<T>(step: () => T): T {
  try {
    return step();
  } catch {
    throw new Error('it is not a CRL');
  }
}

function firstInside(parent: Element | undefined, count: number): Element[] {
  const rest = inside(parent);
  return Array.from({ length: count }, () => rest.next().value).filter((element) => element !== undefined);
}

function sequenceOf(parts: (asn1js.AsnType | Element)[]): asn1js.Sequence {
  return new asn1js.Sequence({
    value: parts.map((part) => ('whole' in part ? asn1js.fromBER(part.whole).result : part)),
  });
}

/** Takes the entries out of a CRL (RFC 5280 section 5.1), and parses the rest. */
function split(body: Buffer): Parts {
  const pem =
    body[0] === TAG.sequence ? undefined : body.toString('latin1').split(/-----(?:BEGIN|END) X509 CRL-----/, 2)[1];
  const list = elementAt(pem ? Buffer.from(pem, 'base64') : body);
  const [tbs, ...signature] = firstInside(list, 3);
  const fields = firstInside(tbs, 8);
  const [_algorithm, issuer] = fields.filter(({ tag }) => tag === TAG.sequence);
  // The entries are the only SEQUENCE that follows a time.
  const listed = fields.find(({ tag }, i) => tag === TAG.sequence && TIMES.includes(fields[i - 1]?.tag ?? 0));
  const entries = listed?.content ?? Buffer.alloc(0);
  if (!tbs || list.whole.length - entries.length > MAX_HEAD_BYTES) throw new RangeError('no head of a likely size');
  const schema = sequenceOf([sequenceOf(fields.filter((field) => field !== listed)), ...signature]);
  const head = pkijs.CertificateRevocationList.fromBER(schema.toBER());
  return { head, issuerText: comparableName(inside(issuer)), signed: tbs.whole, entries };
}

function readPoint({ extnValue }: pkijs.Extension, issuerText: string): Scope & { isPartial: boolean } {
  const point = elementAt(Buffer.from(extnValue.valueBlock.valueHexView));
  const { name, onlyUsers, onlyCas, someReasons } = SCOPE_FIELDS;
  // A flag that is encoded as false is the same as an absent flag.
  const set = [...inside(point)].filter(({ tag, content }) => tag === someReasons || content.some(Boolean));
  const tags = set.map(({ tag }) => tag);
  return {
    names: pointNames(point, issuerText),
    onlyUsers: tags.includes(onlyUsers),
    onlyCas: tags.includes(onlyCas),
    isPartial: tags.some((tag) => ![name, onlyUsers, onlyCas].includes(tag)),
  };
}

/** A delta, indirect or per-reason list leaves revoked certificates out, so absence from it proves nothing. */
function readScope({ head, issuerText }: Parts): Scope | undefined {
  let scope: Scope | undefined;
  for (const extension of head.crlExtensions?.extensions ?? []) {
    if (extension.extnID === pkijs.id_IssuingDistributionPoint) {
      const { isPartial, ...point } = wellFormed(() => readPoint(extension, issuerText));
      if (isPartial) throw new Error('it is a partial or indirect CRL');
      scope = point;
    } else if (extension.critical || extension.extnID === pkijs.id_BaseCRLNumber) {
      throw new Error(`it is a delta CRL, or has an unknown critical extension (${extension.extnID})`);
    }
  }
  return scope;
}

/** Fetches a CA's list. Throws the reason where it cannot be relied on. */
export async function fetchCrl(download: Download, url: string, issuer: Certificate): Promise<Crl> {
  const body = await download(url, { maxBytes: MAX_BYTES, accept: 'application/pkix-crl, */*', allowHttp: true });
  const parts = wellFormed(() => split(body));
  const { head, issuerText, signed, entries } = parts;
  const isIssuers =
    issuer.keyUsage & KEY_USAGE.cRLSign &&
    issuerText === issuer.subjectText &&
    isSignatureOf(issuer, signed, head.signatureValue, head.signatureAlgorithm);
  if (!isIssuers) throw new Error('it is not signed by the CA that issued the certificate');
  return { ...checkDates(head.thisUpdate.value, head.nextUpdate?.value), entries, scope: readScope(parts) };
}

function covers({ scope }: Crl, { isCa, crlPoints, issuerText }: Certificate): boolean {
  if (!scope) return true;
  if (isCa ? scope.onlyUsers : scope.onlyCas) return false;
  // RFC 5280 section 6.3.3: the CA's own name is a distribution point of every certificate that it issues.
  const points: PointName[] = [...crlPoints, { kind: 'directory', value: issuerText }];
  return (
    scope.names?.some((name) => points.some(({ kind, value }) => kind === name.kind && value === name.value)) ?? true
  );
}

/** When the CRL says that the serial number was revoked. An entry with an unreadable date gets the CRL's date. */
function revocationTime({ entries, issuedAt }: Crl, serial: Buffer): number | undefined {
  for (const { content } of inside({ content: entries })) {
    if (!content.subarray(0, serial.length).equals(serial)) continue;
    try {
      return epoch(pkijs.Time.fromBER(new Uint8Array(elementAt(content, serial.length).whole)).value) || issuedAt;
    } catch {
      return issuedAt;
    }
  }
  return undefined;
}

/** The certificate's status in the CRL. Throws if the CRL does not cover the certificate. */
export function lookUp(crl: Crl, certificate: Certificate): Status {
  if (!covers(crl, certificate)) throw new Error('it covers other certificates');
  const { issuedAt, expiresAt, entries } = crl;
  const serial = Buffer.from(toPkijs(certificate).serialNumber.toBER());
  // Nearly every certificate is absent, which a search of the bytes shows without visiting each entry.
  const revokedAt = entries.includes(serial) ? wellFormed(() => revocationTime(crl, serial)) : undefined;
  return { issuedAt, expiresAt, revokedAt };
}
