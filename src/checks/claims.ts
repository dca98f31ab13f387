import { invalidMetadata } from '../domain/refusal.ts';
import { anyOf, type JsonObject, shown, textOf } from '../text.ts';
import { timeFault } from '../trust/jws.ts';
import type { Statement } from './statement.ts';

export const MAX_AGE = 24 * 3600;

/** Check 8: the request is from this software, for this bank, recent, and has a `jti`. */
export function checkClaims(claims: JsonObject, statement: Statement, audiences: readonly string[], now: number): void {
  const { iss, aud, jti } = claims;
  if (iss !== statement.softwareId) {
    throw invalidMetadata(
      `The request's iss is ${shown(iss)}${iss === statement.orgId ? ', the organisation id' : ''}. ` +
        `It must be the statement's software_id, ${shown(statement.softwareId)}.`,
    );
  }
  if (![aud].flat().some((value) => typeof value === 'string' && audiences.includes(value))) {
    throw invalidMetadata(`The request's aud is ${shown(aud)}. It must name this bank: ${anyOf(audiences)}.`);
  }
  const badTime = timeFault(claims, now, ['iat', 'exp'], MAX_AGE);
  if (badTime)
    throw invalidMetadata(`The request's ${badTime}. Sign a new request, with iat now and exp a few minutes ahead.`);
  if (!textOf(jti)?.trim()) {
    throw invalidMetadata(
      `The request's jti is ${shown(jti)}. It must be a string that is new for each request, such as a UUID.`,
    );
  }
}
