import { type JsonObject, shown } from '../text.ts';
import { CLOCK_SKEW, dated } from '../time.ts';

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
