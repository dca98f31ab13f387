import { TIMEOUT_MS } from '../../src/storage/failures.ts';

/**
 * Runs `work` with each time limit of exactly `ms`, or of one in a list, cut short. Use it only where the limit must run
 * out. Nothing is cut before `isStuck` has settled, so that a busy machine fails no earlier step.
 */
export async function withShortLimit(ms, work, isStuck = Promise.resolve()) {
  const real = { setTimeout, clearTimeout };
  const pending = new Set();
  globalThis.setTimeout = (callback, delay, ...args) => {
    if (![ms].flat().includes(delay)) return real.setTimeout(callback, delay, ...args);
    const fire = () => {
      pending.delete(timer);
      real.clearTimeout(timer);
      callback(...args);
    };
    const timer = real.setTimeout(fire, delay);
    pending.add(timer);
    isStuck.then(() => real.setTimeout(() => pending.has(timer) && fire(), Math.min(delay / 10, 200)).unref());
    return timer;
  };
  globalThis.clearTimeout = (timer) => {
    pending.delete(timer);
    real.clearTimeout(timer);
  };
  try {
    return await work();
  } finally {
    pending.clear();
    Object.assign(globalThis, real);
  }
}

/** The same for the limits of a store's command, and of a silent connection to Redis. */
export const withShortStoreLimits = (work, isStuck) => withShortLimit([TIMEOUT_MS, TIMEOUT_MS - 500], work, isStuck);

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
