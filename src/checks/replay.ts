import { hash } from 'node:crypto';
import { softwareKey } from '../domain/client.ts';
import type { Once } from '../storage/contract.ts';
import type { JsonObject } from '../text.ts';
import { CLOCK_SKEW } from '../time.ts';
import { MAX_AGE } from './claims.ts';
import type { Statement } from './statement.ts';

/**
 * Check 11: the `jti` is new. The store tests that atomically with the client's write. This returns the key for it to
 * record, and a time to live that lasts until check 8 would refuse the request anyway.
 */
export function jtiToUse({ jti, iat, exp }: JsonObject, statement: Statement, now: number): Once {
  // Skew counts twice: once because check 8 allows it, and once for a slower clock on another of the bank's instances.
  const ttl = Math.ceil(Math.min(Number(exp), Number(iat) + MAX_AGE) - now) + 2 * CLOCK_SKEW;
  return {
    key: hash('sha256', `${softwareKey(statement.environment, statement.softwareId)} ${jti}`, 'base64url'),
    ttl,
  };
}
