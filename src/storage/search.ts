import { MARKER, registrationIdIn, statementClaims, type Tpp } from '../domain/client.ts';
import { textOf } from '../text.ts';
import type { IndexEntry } from './contract.ts';

const MAX_NAME = 200;
/** Anything shorter is the start of some random id. */
const MIN_PREFIX = 8;
/** Letters that Unicode does not take apart, as an English keyboard types them. */
const PLAIN: Record<string, string> = { æ: 'ae', ð: 'd', đ: 'd', ħ: 'h', ł: 'l', ø: 'o', œ: 'oe', þ: 'th', '’': "'" };

/** Upper then lower case also folds pairs such as `ß` and `SS`. No control character is left to pass for a separator. */
function fold(text: string): string {
  return text
    .normalize('NFKC')
    .toUpperCase()
    .toLowerCase()
    .replaceAll('ς', 'σ')
    .replace(/[\s\p{Cc}\p{Cs}]+/gu, ' ')
    .trim();
}

/**
 * The text by which a client is searched, joined by tabs: its name, organisation, software id, organisation id and
 * number at its regulator. An earlier release wrote no number. The stores rely on the organisation id being fourth.
 */
export function searchText(client: Tpp): string {
  const claims = statementClaims(client);
  return [
    claims.software_client_name,
    claims.org_name,
    client.software_id,
    client[MARKER].org_id,
    registrationIdIn(claims),
  ]
    .map((value) => fold(textOf(value)?.slice(0, MAX_NAME) ?? ''))
    .join('\t');
}

/** The stored text keeps its accents, since every release must write the same. They are dropped as it is read. */
function withoutAccents(folded: string): string {
  if (/^[\t -~]*$/.test(folded)) return folded;
  return folded
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .replace(/[æðđħłøœþ’]/g, (letter) => PLAIN[letter] ?? letter)
    .normalize('NFC');
}

/** Text as a search compares it, without letter case or accents. */
export function comparable(text: string): string {
  return withoutAccents(fold(text));
}

/** The ids in an entry's search text, in lower case. */
export function idsOf({ search }: IndexEntry): { softwareId: string; orgId: string } {
  const [, , softwareId = '', orgId = ''] = search.split('\t');
  return { softwareId, orgId };
}

/** The digits of an FCA number, which people write as `123456`, `FRN 123456` or `PSDGB-FCA-123456`. */
function fcaNumberIn(text: string): string | undefined {
  return /^(?:(?:psdgb-fca|fca|frn)\W*)?(\d{6,7})$/.exec(text)?.[1];
}

export interface Search {
  /** For the store's `Sieve`. */
  text: string;
  /** False if a match must be confirmed from the client. An entry of an earlier release matches every FCA number. */
  isSure: boolean;
  matches(entry: Pick<IndexEntry, 'clientId' | 'search'>): boolean;
}

/** Names match in any part, and ids as a whole or by their start. */
export function searchFor(query: string): Search {
  const text = comparable(query);
  const number = fcaNumberIn(text);
  const isId = (id: string): boolean => (text.length < MIN_PREFIX ? id === text : id.startsWith(text));
  return {
    text: number ? '' : text,
    isSure: !number,
    matches({ clientId, search }) {
      if (isId(clientId.toLowerCase())) return true;
      const plain = withoutAccents(search);
      if (!number && !plain.includes(text)) return false;
      const [name = '', organisation = '', ...ids] = plain.split('\t');
      const [, , registration] = ids;
      if (number && (registration === undefined || fcaNumberIn(registration) === number)) return true;
      return name.includes(text) || organisation.includes(text) || ids.some(isId);
    },
  };
}
