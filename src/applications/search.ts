import { comparable, type Summary } from '../storage/summary.ts';

/** Anything shorter is the start of some random id. */
const MIN_PREFIX = 8;

/** An application's summary, or as much of one as an event has. */
export type Searched = Pick<Summary, 'softwareName' | 'orgName'> & Partial<Summary>;

/** The digits of an FCA number, which people write as `123456`, `FRN 123456` or `PSDGB-FCA-123456`. */
function fcaNumberIn(text: string): string | undefined {
  return /^(?:(?:psdgb-fca|fca|frn)\W*)?(\d{6,7})$/.exec(text)?.[1];
}

export function isFcaNumber(text: string): boolean {
  return fcaNumberIn(comparable(text)) !== undefined;
}

function wordsIn(text: string): string[] {
  return text.match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
}

/**
 * The one rule of every search. The query is any part of a name, the starts of several words of the two names, an id or
 * its start, or an FCA number.
 */
export function searchFor(query: string): (searched: Searched) => boolean {
  const text = comparable(query);
  const [fcaNumber, starts] = [fcaNumberIn(text), text.includes(' ') ? wordsIn(text) : []];
  const isId = (id = ''): boolean =>
    (text.length < MIN_PREFIX ? id.length === text.length : id.length >= text.length) &&
    id.toLowerCase().startsWith(text);

  function hasStarts(names: string): boolean {
    if (!starts.every((start) => names.includes(start))) return false;
    const words = wordsIn(names);
    return starts.every((start) => words.some((word) => word.startsWith(start)));
  }

  return ({ softwareName, orgName, clientId, softwareId, orgId, number = '' }) =>
    softwareName.includes(text) ||
    orgName.includes(text) ||
    [clientId, softwareId, orgId, number].some(isId) ||
    (fcaNumber !== undefined && fcaNumberIn(number) === fcaNumber) ||
    (starts.length > 1 && hasStarts(`${softwareName} ${orgName}`));
}
