import { hash, randomInt } from 'node:crypto';
import type { AuditEvent } from '../../domain/audit.ts';
import type { Environment } from '../../domain/directories.ts';
import { partyKey } from '../../domain/parties.ts';
import { RANK_DIGITS } from '../../storage/contract.ts';
import { comparable } from '../../storage/search.ts';

const TIME_DIGITS = 16;
const RANDOM_DIGITS = RANK_DIGITS - TIME_DIGITS;
/** The index has this many leading letters of each word in an event's software and firm names. */
export const WORD_START = 3;
/** The most words of a name that are indexed. */
const MAX_WORDS = 12;

/** The time in microseconds, and a random number that tells apart two events of one microsecond. */
export function newEventId(time: number): string {
  const random = randomInt(10 ** RANDOM_DIGITS);
  return String(time).padStart(TIME_DIGITS, '0') + String(random).padStart(RANDOM_DIGITS, '0');
}

/** A 96-bit hash, so that an index key has a fixed length and safe characters whatever text a caller sent. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 16);
}

export function termOf(id: string): string {
  return digest(id.trim().toLowerCase());
}

export function wordsIn(name = ''): string[] {
  return comparable(name).match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
}

export function termOfWord(word: string): string {
  return digest(`word ${word.slice(0, WORD_START)}`);
}

/** The index term of events about a whole firm, such as its suspension. */
export function termOfFirm(environment: Environment, orgId: string): string {
  return digest(`party ${partyKey({ environment, orgId })}`);
}

/** The index term of calls that sent an unknown client id. Their events have no names to search by. */
export function termOfUnknownId(id: string): string {
  return digest(`unknown ${termOf(id)}`);
}

export function termsOf(event: AuditEvent): string[] {
  const { interactionId, clientId, claimedClientId, softwareId, orgId, environment, softwareName, orgName } = event;
  const ids = [interactionId, clientId, claimedClientId, softwareId, orgId];
  const terms = ids.flatMap((id) => (id ? termOf(String(id)) : []));
  for (const name of [softwareName, orgName]) terms.push(...wordsIn(name).slice(0, MAX_WORDS).map(termOfWord));
  if (orgId && environment && !softwareId) terms.push(termOfFirm(environment, orgId));
  if (claimedClientId && !softwareName) terms.push(termOfUnknownId(claimedClientId));
  return [...new Set(terms)];
}
