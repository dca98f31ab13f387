/** How far a TPP's, a directory's or a responder's clock may differ from ours, in seconds. */
export const CLOCK_SKEW = 30;

/** The longest that a store is asked to keep a record, in seconds. */
export const CENTURY = 100 * 365 * 86_400;

/** Seconds since 1970, the unit of every time in this package whose name does not say otherwise. */
export function epoch(date?: Date): number {
  return Math.floor((date?.getTime() ?? Date.now()) / 1000);
}

/** A time for a person to read. */
export function dated(seconds: number): string {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? String(seconds) : date.toISOString().replace(/\.\d+Z$/, 'Z');
}

/** Whether less than `spanMs` has passed since `sinceMs`. False if the clock was set back to before `sinceMs`. */
export function isWithin(sinceMs: number, spanMs: number): boolean {
  const elapsed = Date.now() - sinceMs;
  return elapsed >= 0 && elapsed < spanMs;
}

/** Waits for `work`, but for at most `ms`, and says whether it finished. The work goes on either way. */
export function finishesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, false);
    work.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}

/** Aborts `work` after `ms`, and rejects at that moment even if `work` ignores the signal, as a host's `fetch` may. */
export async function abortAfter<T>(
  ms: number,
  timeout: () => Error,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  // Not `AbortSignal.timeout`, whose timer cannot be cleared, and so outlives each of the guard's calls by seconds.
  const controller = new AbortController();
  const running = work(controller.signal);
  if (await finishesWithin(running, ms)) return running;
  controller.abort();
  throw timeout();
}

/** Waits for the result of one of the bank's hooks, and rejects after `seconds`. */
export async function awaitHook<T>(name: string, result: T | Promise<T>, seconds = 30): Promise<T> {
  const running = Promise.resolve(result);
  if (await finishesWithin(running, seconds * 1000)) return running;
  throw new Error(`${name} did not finish within ${seconds} seconds`);
}
