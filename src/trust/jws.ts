import type { KeyObject } from 'node:crypto';
import { compactVerify } from 'jose/jws/compact/verify';
import { anyOf, isObject, type JsonObject, messageOf, shown } from '../text.ts';
import { CLOCK_SKEW, dated } from '../time.ts';

/** A compact JWS, decoded and not verified. */
export interface Jws {
  readonly compact: string;
  readonly header: JsonObject;
  readonly claims: JsonObject;
}

const MAX_DEPTH = 20;
const MAX_LIST = 500;

function checkSize(value: unknown, depth: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (depth > MAX_DEPTH) throw new Error(`is nested more than ${MAX_DEPTH} levels deep`);
  const members = Object.values(value);
  if (members.length > MAX_LIST) throw new Error(`has a list or an object of more than ${MAX_LIST} members`);
  for (const member of members) checkSize(member, depth + 1);
}

/** Parses a JSON object of bounded depth and width. An error's message completes a sentence such as "The body". */
export function parseJsonObject(text: string): JsonObject {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the input.
    throw new Error('is not valid JSON');
  }
  if (!isObject(value)) throw new Error('is not a JSON object');
  checkSize(value, 1);
  return value;
}

function decodePart(part: string, name: string): JsonObject {
  try {
    return parseJsonObject(Buffer.from(part, 'base64url').toString());
  } catch (error) {
    throw new Error(`its ${name} ${messageOf(error)}`);
  }
}

/** An error's message completes "it is not a compact JWS:". */
export function parseJws(compact: string): Jws {
  const parts = compact.split('.', 6);
  const [header, payload] = parts;
  if (parts.length === 5) throw new Error('it has the five parts of an encrypted JWT');
  if (parts.length !== 3 || !header || !payload) throw new Error('it does not have three parts joined by dots');
  if (/[^\w.-]/.test(compact)) throw new Error('it has characters outside base64url, which has no +, / or = padding');
  return { compact, header: decodePart(header, 'header'), claims: decodePart(payload, 'payload') };
}

/** Why a JWS with this header cannot be accepted, if so. The text completes a sentence such as "The request". */
export function headerFault({ header }: Jws, algorithms: readonly string[]): string | undefined {
  if (typeof header.alg !== 'string' || !algorithms.includes(header.alg)) {
    return `has alg ${shown(header.alg)}; this bank accepts ${anyOf(algorithms)}`;
  }
  // RFC 7515 section 4.1.11: we implement no extension, so any that is critical must be refused.
  return header.crit === undefined ? undefined : 'has a crit header, and this bank supports no JWS extension';
}

/** The algorithms that a keystore's keys can sign with. The option `algorithms` may allow fewer. */
export const KEY_ALGORITHMS = ['PS256', 'ES256', 'RS256'];

export async function verifies({ compact }: Jws, key: KeyObject): Promise<boolean> {
  try {
    await compactVerify(compact, key, { algorithms: KEY_ALGORITHMS });
    return true;
  } catch {
    return false;
  }
}

/** A larger time must be in milliseconds: as seconds this is the year 5138, and as milliseconds 1973. */
const MILLISECONDS_FROM = 1e11;

/** What is wrong with a JWT's `iat`, `exp` or `nbf` at `now`, if anything. The text starts with the claim's name. */
export function timeFault(
  claims: JsonObject,
  now: number,
  required: readonly string[],
  maxAge = Infinity,
  skew = CLOCK_SKEW,
): string | undefined {
  for (const name of ['iat', 'exp', 'nbf']) {
    const time = claims[name] ?? undefined;
    if (time === undefined && !required.includes(name)) continue;
    if (typeof time !== 'number' || !Number.isFinite(time)) {
      return `${name} is ${shown(time)}; it must be a number of seconds since 1970`;
    }
    if (time >= MILLISECONDS_FROM) return `${name} is ${time}, which looks like milliseconds; it must be in seconds`;

    const stated = (): string => `${name} is ${dated(time)}`;
    if (name === 'exp' && time <= now - skew) return `${stated()}, so it has expired (the time is ${dated(now)})`;
    if (name !== 'exp' && time > now + skew) return `${stated()}, in the future (the time is ${dated(now)})`;
    if (name === 'iat' && time < now - maxAge - skew) {
      return `${stated()}, which is too old: the limit is ${maxAge % 3600 ? `${maxAge} seconds` : `${maxAge / 3600} hours`}`;
    }
  }
  return undefined;
}
