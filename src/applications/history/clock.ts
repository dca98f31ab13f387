let lastTime = 0;
let lastClock = 0;

/** In microseconds. It grows with each call, unless the clock was set back by more than a second. */
export function eventTime(): number {
  const now = Date.now() * 1000;
  lastTime = now < lastClock - 1e6 ? now : Math.max(now, lastTime + 1);
  lastClock = now;
  return lastTime;
}

/**
 * The time of a change that began at `begun`, and that the store made `at` a time on its own clock. A reply can be slow,
 * so only the store knows which of two instances' changes came first. Its clock may be wrong, so it counts only between
 * `begun` and now.
 */
export function timeOfChange(begun: number, at: number | undefined): number {
  const now = eventTime();
  if (at === undefined) return now;
  // Our clock has whole milliseconds.
  const time = Math.min(Math.max(at, begun), Math.max(now, lastClock + 999));
  lastTime = Math.max(lastTime, time);
  return time;
}
