import * as asn1js from 'asn1js';
import { shown } from '../../text.ts';
import { type Element, inside } from './der.ts';

/** A distinguished name, most specific attribute first. Values are decoded text, or `#` and hex for other types. */
export type Name = readonly { oid: string; value: string }[];

/** A subject name that cannot be read. The message completes "it cannot be read, because". */
export class NameError extends Error {}

const COMMON_NAME = '2.5.4.3';

/** Attribute types as RFC 4514, OpenSSL, Java, .NET and Go spell them. The first spelling is the one printed. */
const SPELLINGS: Record<string, string> = {
  [COMMON_NAME]: 'CN commonName',
  '2.5.4.4': 'SN surname',
  '2.5.4.5': 'serialNumber',
  '2.5.4.6': 'C countryName',
  '2.5.4.7': 'L localityName',
  '2.5.4.8': 'ST S stateOrProvinceName',
  '2.5.4.9': 'street streetAddress',
  '2.5.4.10': 'O organizationName',
  '2.5.4.11': 'OU organizationalUnitName',
  '2.5.4.12': 'title T',
  '2.5.4.13': 'description',
  '2.5.4.15': 'businessCategory',
  '2.5.4.16': 'postalAddress',
  '2.5.4.17': 'postalCode',
  '2.5.4.18': 'postOfficeBox POBox',
  '2.5.4.20': 'telephoneNumber Phone',
  '2.5.4.41': 'name',
  '2.5.4.42': 'GN G givenName',
  '2.5.4.43': 'initials I',
  '2.5.4.44': 'generationQualifier generation',
  '2.5.4.46': 'dnQualifier dnq DN',
  '2.5.4.65': 'pseudonym',
  '2.5.4.72': 'role',
  '2.5.4.97': 'organizationIdentifier organisationIdentifier',
  '0.9.2342.19200300.100.1.1': 'UID userId',
  '0.9.2342.19200300.100.1.25': 'DC domainComponent',
  '1.2.840.113549.1.9.1': 'emailAddress E email',
  '1.2.840.113549.1.9.2': 'unstructuredName',
  '1.3.6.1.4.1.311.60.2.1.1': 'jurisdictionL jurisdictionLocalityName jurisdictionOfIncorporationLocalityName',
  '1.3.6.1.4.1.311.60.2.1.2':
    'jurisdictionST jurisdictionStateOrProvinceName jurisdictionOfIncorporationStateOrProvinceName',
  '1.3.6.1.4.1.311.60.2.1.3': 'jurisdictionC jurisdictionCountryName jurisdictionOfIncorporationCountryName',
};

const OIDS = new Map(
  Object.entries(SPELLINGS).flatMap(([oid, names]) => names.split(' ').map((name) => [name.toLowerCase(), oid])),
);

const TYPE = String.raw`(?:oid\.)?(\d+(?:\.\d+)+|[a-z][a-z0-9-]*)`;

/**
 * One `type=value` and the separator after it. A separator counts only before another `type=` or the end, so a
 * comma that the sender forgot to escape stays in its value. That cannot widen a match: values are compared whole.
 */
function attributePattern(separators: string): RegExp {
  const end = String.raw` *(?:[${separators}]\s*(?=${TYPE.replace('(\\d', '(?:\\d')} *=)|$)`;
  const value = String.raw`"((?:[^"\\]|\\.)*)"(?=${end})|((?:[^\\]|\\.)*?)`;
  return new RegExp(`${TYPE} *= *(?:${value})${end}`, 'isy');
}

const COMMA_FORM = attributePattern(String.raw`,;+\r\n`);
const SLASH_FORM = attributePattern('/+');

function decodeUtf8(bytes: Uint8Array): string {
  return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
}

function decodeString(tag: number, bytes: Buffer): string | undefined {
  if (tag === 12) return decodeUtf8(bytes);
  if (tag === 30) return new TextDecoder('utf-16be', { fatal: true, ignoreBOM: true }).decode(bytes);
  if (tag === 28) {
    return String.fromCodePoint(
      ...Array.from({ length: Math.ceil(bytes.length / 4) }, (_, i) => bytes.readUInt32BE(4 * i)),
    );
  }
  // Numeric, Printable, Teletex, Videotex, IA5, Graphic, Visible and General strings: Latin-1, as OpenSSL reads them.
  return [18, 19, 20, 21, 22, 25, 26, 27].includes(tag) ? bytes.toString('latin1') : undefined;
}

/** The text of one encoded attribute value, whichever string type holds it. Throws if it is not well formed. */
export function decodeValue(encoded: Uint8Array): string {
  const { offset, result } = asn1js.fromBER(encoded);
  if (offset !== encoded.length) throw new Error('not one ASN.1 value');
  const { idBlock, lenBlock } = result;
  const bytes = Buffer.from(encoded);
  const isPrimitive = idBlock.tagClass === 1 && !idBlock.isConstructed;
  const text = isPrimitive
    ? decodeString(idBlock.tagNumber, bytes.subarray(idBlock.blockLength + lenBlock.blockLength))
    : undefined;
  return text?.normalize() ?? `#${bytes.toString('hex')}`;
}

/**
 * Normalises a value by RFC 4518, which ignores the string type, letter case, invisible characters and extra spaces.
 */
function comparableValue({ tag, content, whole }: Element): string {
  const text = decodeString(tag, content)
    ?.replace(/[\s\u0085](?<!\ufeff)/g, ' ')
    .replace(/[\p{Cc}\p{Cf}]/gu, '')
    .normalize('NFKC');
  if (text === undefined) return whole.toString('hex');
  // Going through upper case folds ß to ss. The dotless ı is skipped, since it would wrongly fold to i.
  const folded = text.replace(/[^ı]+/g, (part) => part.toUpperCase()).toLowerCase();
  return JSON.stringify(folded.replace(/ +/g, ' ').trim());
}

/**
 * A canonical text for a name, equal for two names that match by RFC 5280 section 7.1: the same relative names in the
 * same order, each with the same attributes in any order. Use it for CAs and CRLs. A TPP's subject must match exactly.
 */
export function comparableName(relativeNames: Iterable<Element>): string {
  const attribute = ([type, value]: Iterable<Element>): string =>
    `${type?.content.toString('hex')}=${value && comparableValue(value)}`;
  return [...relativeNames].map((set) => `/${[...inside(set)].map(inside).map(attribute).sort().join('+')}`).join('');
}

function unescapeValue(text: string): string {
  // `\xC3` is how OpenSSL's slash form writes a byte; `\C3` is RFC 4514.
  return text
    .replace(/((?:\\x?[0-9a-f]{2})+)|\\(.)/gis, (_, bytes?: string, character?: string) =>
      bytes ? decodeUtf8(Buffer.from(bytes.replace(/\\x?/gi, ''), 'hex')) : (character ?? ''),
    )
    .normalize();
}

function readValue(type: string, quoted: string | undefined, bare: string): string {
  try {
    if (quoted === undefined && /^#(?:[0-9a-f]{2})+$/i.test(bare))
      return decodeValue(Buffer.from(bare.slice(1), 'hex'));
    return unescapeValue(quoted ?? bare);
  } catch {
    throw new NameError(`the hex in the value of ${shown(type)} does not encode a string`);
  }
}

/** Reads RFC 4514 and RFC 1779 names, and the forms that OpenSSL, Java and Node print. Throws only `NameError`. */
export function parseName(input: string): Name {
  const trimmed = input.replace(/^\s*(?:subject\s*[=:]\s*)?/i, '').replace(/(?<!\\)[\r\n]+$/, '');
  const pattern = trimmed.startsWith('/') ? SLASH_FORM : COMMA_FORM;
  const text = trimmed.replace(/^\//, '');
  const name: { oid: string; value: string }[] = [];

  pattern.lastIndex = 0;
  do {
    const rest = text.slice(pattern.lastIndex);
    const [, type, quoted, bare = ''] = pattern.exec(text) ?? [];
    if (type === undefined) throw new NameError(`${shown(rest, 40)} is not of the form type=value`);
    const oid = /^\d/.test(type) ? type : OIDS.get(type.toLowerCase());
    if (!oid) throw new NameError(`the attribute type ${shown(type, 40)} is unknown (write it as a dotted OID)`);
    name.push({ oid, value: readValue(type, quoted, bare) });
  } while (pattern.lastIndex < text.length);
  return name;
}

export function hasCommonName(name: Name): boolean {
  return name.some(({ oid }) => oid === COMMON_NAME);
}

/** Whether `name` identifies a certificate's subject: it includes the CN, and all its attributes are in the subject. */
export function describes(name: Name, subject: Name): boolean {
  const inSubject = (given: Name[number]): boolean =>
    subject.some(({ oid, value }) => oid === given.oid && value === given.value);
  return hasCommonName(name) && name.every(inSubject);
}

function escapeValue(value: string, commaAsHex: boolean): string {
  return value
    .replace(/["+,;<>\\]|^[ #]| $/g, (character) => (commaAsHex && character === ',' ? '\\2C' : `\\${character}`))
    .replace(/\p{Cc}/gu, (character) => Buffer.from(character).toString('hex').replace(/../g, '\\$&'));
}

/** The name in RFC 4514 form. `commonNameFirst` gives the form that the v3.4 OpenAPI pattern allows. */
export function formatName(name: Name, commonNameFirst = false): string {
  const rank = ({ oid }: Name[number]): number => Number(oid !== COMMON_NAME);
  return (commonNameFirst ? name.toSorted((a, b) => rank(a) - rank(b)) : name)
    .map(({ oid, value }) => `${SPELLINGS[oid]?.split(' ')[0] ?? oid}=${escapeValue(value, commonNameFirst)}`)
    .join(',');
}
