const SHORT_MS = 100;

/** Runs `work` with each time limit of exactly `ms` cut short. Use it only where the limit must run out. */
export async function withShortLimit(ms, work) {
  const real = setTimeout;
  globalThis.setTimeout = (callback, delay, ...args) => real(callback, delay === ms ? SHORT_MS : delay, ...args);
  try {
    return await work();
  } finally {
    globalThis.setTimeout = real;
  }
}

let skippedMs = 0;
const realNow = performance.now.bind(performance);

/** Runs `work` while `performance.now`, by which a claim waits, runs 20 times as fast. That clock never goes back. */
export async function withFastWaits(work) {
  const start = realNow();
  const gained = () => 19 * (realNow() - start);
  performance.now = () => realNow() + skippedMs + gained();
  try {
    return await work();
  } finally {
    skippedMs += gained();
    performance.now = () => realNow() + skippedMs;
  }
}
