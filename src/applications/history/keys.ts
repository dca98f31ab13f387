import { hash, randomInt } from 'node:crypto';
import { RANK_DIGITS } from '../../storage/contract.ts';
import type { AuditEvent } from '../audit.ts';

const TIME_DIGITS = 16;
const RANDOM_DIGITS = RANK_DIGITS - TIME_DIGITS;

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

export function termsOf({ interactionId, clientId, claimedClientId, softwareId, orgId }: AuditEvent): string[] {
  const ids = [interactionId, clientId, claimedClientId, softwareId, orgId];
  return [...new Set(ids.flatMap((id) => (id ? termOf(String(id)) : [])))];
}
