import type { KeyObject, X509Certificate } from 'node:crypto';
import * as asn1js from 'asn1js';
import * as pkijs from 'pkijs';
import { epoch } from '../../time.ts';
import { isStrongSignature } from './algorithms.ts';
import { elementAt, inside, TAG } from './der.ts';
import { type PointName, pointNames } from './distribution-points.ts';
import { decodeCertificate, type Encoded, MALFORMED } from './encoded.ts';
import { decodeValue, type Name } from './names.ts';

/** What the checks need to know of an X.509 certificate. */
export interface Certificate extends Encoded {
  readonly subject: Name;
  readonly issuer: Name;
  readonly notBefore: number;
  readonly notAfter: number;
  readonly isCa: boolean;
  readonly pathLength: number;
  /** The first byte of the key usage bits; all ones where the certificate sets no limit. */
  readonly keyUsage: number;
  readonly extendedKeyUsage: readonly string[] | undefined;
  /** Set if a weak key or an unsupported extension makes the certificate unusable. */
  readonly flaw: string | undefined;
  readonly hasStrongSignature: boolean;
  readonly ocspUrls: readonly string[];
  readonly crlUrls: readonly string[];
  /** Every name of its CRL distribution points, by which a CRL says whether it covers this certificate. */
  readonly crlPoints: readonly PointName[];
  /** The ETSI TS 119 495 roles under their Open Banking names, where the certificate has a PSD2 statement. */
  readonly psd2Roles: readonly string[] | undefined;
}

export const KEY_USAGE = { digitalSignature: 0x80, keyCertSign: 0x04, cRLSign: 0x02 };

const PSD2_STATEMENT = '0.4.0.19495.2';
const PSD2_ROLES = new Map([
  ['0.4.0.19495.1.1', 'ASPSP'],
  ['0.4.0.19495.1.2', 'PISP'],
  ['0.4.0.19495.1.3', 'AISP'],
  ['0.4.0.19495.1.4', 'CBPII'],
]);

/** RFC 5280 section 4.2: any other extension that is marked critical makes a certificate unusable. */
const UNDERSTOOD = new Set([
  pkijs.id_BasicConstraints,
  pkijs.id_KeyUsage,
  pkijs.id_ExtKeyUsage,
  pkijs.id_SubjectAltName,
  pkijs.id_CertificatePolicies,
  pkijs.id_CRLDistributionPoints,
  pkijs.id_AuthorityInfoAccess,
  pkijs.id_QCStatements,
  '1.3.6.1.5.5.7.48.1.5', // id-pkix-ocsp-nocheck
]);

export function isWeakKey(key: KeyObject): boolean {
  const { modulusLength, publicExponent = 0n, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  // With an exponent of 1 anyone can sign.
  if (modulusLength !== undefined) return modulusLength < 2048 || publicExponent < 3n;
  // A curve's name has its size in it, as in prime192v1.
  return Number(/\d{3}/.exec(namedCurve)?.[0]) < 256;
}

function findFlaw(x509: X509Certificate, extensions: pkijs.Extension[]): string | undefined {
  if (isWeakKey(x509.publicKey)) return 'has a key weaker than RSA 2048 or P-256';
  // Name constraints are not evaluated, so a CA that has them is refused even where they are not marked critical.
  const unknown = extensions.find(
    ({ extnID, critical }) => (critical && !UNDERSTOOD.has(extnID)) || extnID === pkijs.id_NameConstraints,
  );
  return unknown && `has an extension that this bank cannot honour (${unknown.extnID})`;
}

function readName({ typesAndValues }: pkijs.RelativeDistinguishedNames): Name {
  return typesAndValues
    .map(({ type, value }) => ({ oid: type, value: decodeValue(value.valueBeforeDecodeView) }))
    .reverse();
}

function urlsOf({ type, value }: pkijs.GeneralName): string[] {
  const URI = 6;
  return type === URI ? [value] : [];
}

function readCrlPoints(extension: pkijs.Extension | undefined, issuer: string): PointName[] {
  if (!extension) return [];
  const points = elementAt(Buffer.from(extension.extnValue.valueBlock.valueHexView));
  if (points.tag !== TAG.sequence) throw new Error('not a list of distribution points');
  return [...inside(points)].flatMap((point) => pointNames(point, issuer) ?? []);
}

function children(value: unknown): asn1js.AsnType[] {
  return value instanceof asn1js.Sequence ? value.valueBlock.value : [];
}

/**
 * ETSI TS 119 495 gives each role a SEQUENCE of its OID and name, while Open Banking has also put several such pairs in
 * one. A PSD2 statement that cannot be read gives no roles, and so no scopes.
 */
function readPsd2Roles(statements: pkijs.QCStatements | undefined): string[] | undefined {
  const statement = statements?.values.find(({ id }) => id === PSD2_STATEMENT);
  if (!statement) return undefined;
  const roles = children(children(statement.type)[0])
    .flatMap(children)
    .flatMap((item) => (item instanceof asn1js.ObjectIdentifier && PSD2_ROLES.get(item.getValue())) || []);
  return [...new Set(roles)];
}

export function toPkijs({ x509 }: Encoded): pkijs.Certificate {
  return pkijs.Certificate.fromBER(new Uint8Array(x509.raw));
}

function read(encoded: Encoded): Certificate {
  const parsed = toPkijs(encoded);
  const extensions = parsed.extensions ?? [];

  const only = (id: string): pkijs.Extension | undefined => {
    const [found, duplicate] = extensions.filter(({ extnID }) => extnID === id);
    if (duplicate) throw new Error(`repeated extension ${id}`);
    return found;
  };
  // pkijs gives an empty value for an extension that it cannot parse, which must not pass for "no limit".
  const extension = <T extends object>(id: string, Type: new () => T): T | undefined => {
    const found = only(id);
    if (!found) return undefined;
    const value: unknown = found.parsedValue;
    if (!(value instanceof Type) || 'parsingError' in value) throw new Error(`malformed extension ${id}`);
    return value;
  };

  const constraints = extension(pkijs.id_BasicConstraints, pkijs.BasicConstraints);
  const usage = extension(pkijs.id_KeyUsage, asn1js.BitString);
  const access = extension(pkijs.id_AuthorityInfoAccess, pkijs.InfoAccess)?.accessDescriptions ?? [];
  const crlPoints = readCrlPoints(only(pkijs.id_CRLDistributionPoints), encoded.issuerText);
  return {
    ...encoded,
    subject: readName(parsed.subject),
    issuer: readName(parsed.issuer),
    notBefore: epoch(parsed.notBefore.value),
    notAfter: epoch(parsed.notAfter.value),
    isCa: constraints?.cA === true,
    pathLength: typeof constraints?.pathLenConstraint === 'number' ? constraints.pathLenConstraint : Infinity,
    keyUsage: usage ? (usage.valueBlock.valueHexView[0] ?? 0) : 0xff,
    extendedKeyUsage: extension(pkijs.id_ExtKeyUsage, pkijs.ExtKeyUsage)?.keyPurposes,
    flaw: findFlaw(encoded.x509, extensions),
    hasStrongSignature: isStrongSignature(parsed.signatureAlgorithm),
    ocspUrls: access.flatMap((entry) => (entry.accessMethod === pkijs.id_ad_ocsp ? urlsOf(entry.accessLocation) : [])),
    crlUrls: crlPoints.flatMap(({ kind, value }) => (kind === 'url' ? value : [])),
    crlPoints,
    psd2Roles: readPsd2Roles(extension(pkijs.id_QCStatements, pkijs.QCStatements)),
  };
}

const details = new WeakMap<Encoded, Certificate>();

/**
 * Parses the whole certificate. Verify its signature first: this takes a millisecond for an ordinary certificate, and
 * far longer for a crafted one.
 */
export function readCertificate(encoded: Encoded): Certificate {
  try {
    const certificate = details.get(encoded) ?? read(encoded);
    details.set(encoded, certificate);
    return certificate;
  } catch {
    throw new Error(MALFORMED);
  }
}

/** Decodes and parses in one step, so use it only for certificates from the bank or a directory. */
export function parseCertificate(der: Uint8Array): Certificate {
  return readCertificate(decodeCertificate(der));
}
