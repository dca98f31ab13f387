import { hash, randomInt } from 'node:crypto';
import type { AuditEvent } from '../../domain/audit.ts';
import type { Environment } from '../../domain/directories.ts';
import { partyKey } from '../../domain/parties.ts';
import { RANK_DIGITS } from '../../storage/contract.ts';
import { comparable } from '../../storage/search.ts';

const TIME_DIGITS = 16;
const RANDOM_DIGITS = RANK_DIGITS - TIME_DIGITS;
/** An event is filed under this many letters of each word of its names. */
export const WORD_START = 3;
/** And under this many words of each name. */
const MAX_WORDS = 12;

/** The time in microseconds, and a random number that tells apart two events of one microsecond. */
export function newEventId(time: number): string {
  const random = randomInt(10 ** RANDOM_DIGITS);
  return String(time).padStart(TIME_DIGITS, '0') + String(random).padStart(RANDOM_DIGITS, '0');
}

/** 96 bits that stand for a caller's text in an index, so that its length and its characters do not matter there. */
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

/** For the events that are about a whole firm. */
export function termOfFirm(environment: Environment, orgId: string): string {
  return digest(`party ${partyKey({ environment, orgId })}`);
}

/** For the calls that named an id which no client has. Their events have no names. */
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
