import { lruCache } from '../cache.ts';
import { Refusal } from '../domain/refusal.ts';
import { isWithin } from '../time.ts';

const MINUTE_MS = 60_000;

/** Counts each certificate's calls for a minute from its first, and refuses those past the limit with 429. */
export function rateLimit(perMinute: number): (thumbprint: string) => void {
  const windows = lruCache<{ start: number; calls: number }>(50_000);
  return (thumbprint) => {
    const now = Date.now();
    let window = windows.get(thumbprint);
    if (!window || !isWithin(window.start, MINUTE_MS)) {
      window = { start: now, calls: 0 };
      windows.set(thumbprint, window);
    }
    if (++window.calls <= perMinute) return;
    const retryAfter = Math.ceil((window.start + MINUTE_MS - now) / 1000);
    const description = `This certificate has made ${perMinute} registration calls within a minute. Try again in ${retryAfter} s.`;
    throw new Refusal(429, 'too_many_requests', description, { retryAfter });
  };
}
