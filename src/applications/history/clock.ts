let lastTime = 0;
let lastClock = 0;

/** The time in microseconds. Strictly increasing, unless the clock was set back by more than a second. */
export function eventTime(): number {
  const now = Date.now() * 1000;
  lastTime = now < lastClock - 1e6 ? now : Math.max(now, lastTime + 1);
  lastClock = now;
  return lastTime;
}

/**
 * The time for the event of a change. `begun` is when we sent the change, and `at` when the store applied it, by the
 * store's clock. Replies can be slow, so only the store knows the order of two instances' changes. The store's clock
 * may be wrong, so `at` is clamped between `begun` and now.
 */
export function timeOfChange(begun: number, at: number | undefined): number {
  const now = eventTime();
  if (at === undefined) return now;
  // `Date.now()` has whole milliseconds, so the true time may be up to 999 microseconds later.
  const time = Math.min(Math.max(at, begun), Math.max(now, lastClock + 999));
  lastTime = Math.max(lastTime, time);
  return time;
}
