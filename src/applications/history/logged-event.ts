import { hash, randomInt } from 'node:crypto';
import type { AuditEvent, LoggedEvent } from '../../domain/audit.ts';
import type { Environment } from '../../domain/directories.ts';
import { partyKey } from '../../domain/parties.ts';
import { RANK_DIGITS } from '../../storage/contract.ts';
import { placeOf } from './shares.ts';

const TIME_DIGITS = 16;
const RANDOM_DIGITS = RANK_DIGITS - TIME_DIGITS;

let lastTime = 0;
let lastClock = 0;

/** The time in microseconds. Strictly increasing, unless the clock was set back by more than a second. */
export function eventTime(): number {
  const now = Date.now() * 1000;
  lastTime = now < lastClock - 1e6 ? now : Math.max(now, lastTime + 1);
  lastClock = now;
  return lastTime;
}

/** The time in microseconds, and a random number that tells apart two events of one microsecond. */
export function newEventId(time: number): string {
  const random = randomInt(10 ** RANDOM_DIGITS);
  return String(time).padStart(TIME_DIGITS, '0') + String(random).padStart(RANDOM_DIGITS, '0');
}

/** A 96-bit hash, so that an index key has a fixed length and safe characters whatever text a caller sent. */
function digest(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 16);
}

export function termOf(id: string): string {
  return digest(id.trim().toLowerCase());
}

/** The index term of events about a whole firm, such as its suspension. */
export function termOfFirm(environment: Environment, orgId: string): string {
  return digest(`party ${partyKey({ environment, orgId })}`);
}

function termsOf({ interactionId, clientId, claimedClientId, softwareId, orgId, environment }: AuditEvent): string[] {
  const ids = [interactionId, clientId, claimedClientId, softwareId, orgId];
  const terms = ids.flatMap((id) => (id ? termOf(String(id)) : []));
  if (orgId && environment && !softwareId) terms.push(termOfFirm(environment, orgId));
  return [...new Set(terms)];
}

export function toLogged(event: AuditEvent, id: string): LoggedEvent {
  const { share, caller } = placeOf(event);
  return { id, json: JSON.stringify(event), share, caller: digest(caller), terms: termsOf(event) };
}
