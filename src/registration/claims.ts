import { hash } from 'node:crypto';
import { invalidMetadata } from '../refusal.ts';
import { softwareKey } from '../storage/client.ts';
import type { Conditions } from '../storage/contract.ts';
import { anyOf, type JsonObject, shown, textOf } from '../text.ts';
import { CLOCK_SKEW } from '../time.ts';
import type { Statement } from './statement.ts';
import { timeFault } from './times.ts';

const MAX_AGE = 24 * 3600;

/** Check 8. Gives what check 11 must use up, and for how long: until this check would refuse the request anyway. */
export function checkClaims(
  claims: JsonObject,
  statement: Statement,
  audiences: readonly string[],
  now: number,
): Conditions['once'] {
  const { iss, aud, jti, iat, exp } = claims;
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

  // Skew counts twice: once as this check allows it, and once for a slower clock on another of the bank's instances.
  const ttl = Math.ceil(Math.min(Number(exp), Number(iat) + MAX_AGE) - now) + 2 * CLOCK_SKEW;
  return {
    key: hash('sha256', `${softwareKey(statement.environment, statement.softwareId)} ${jti}`, 'base64url'),
    ttl,
  };
}
