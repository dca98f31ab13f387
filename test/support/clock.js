const realNow = Date.now;
const realSetInterval = setInterval;

// Intervals pause while the clock is moved. Otherwise a memory store's sweep, which may fall in any test, would delete
// tokens that later tests share and that are good again once the clock is back.
globalThis.setInterval = (callback, ms, ...args) =>
  realSetInterval(() => {
    if (Date.now === realNow) callback(...args);
  }, ms);

export const now = () => Math.floor(Date.now() / 1000);

/** Moves this process's clock forward until the test ends. */
export function travel(seconds) {
  const before = Date.now;
  Date.now = () => before() + seconds * 1000;
}

/** Runs `work` with this process's clock standing still. */
export function atOneMoment(work) {
  const [before, moment] = [Date.now, Date.now()];
  Date.now = () => moment;
  return work().finally(() => {
    Date.now = before;
  });
}

export function resetClock() {
  Date.now = realNow;
}

/**
 * Runs `work` without waiting out the time limits of a store's commands, which are between 1 and 2 seconds. Once `isStuck`
 * has settled, each has a tenth of its time left. Until then nothing is hurried, so a busy machine fails no earlier step.
 */
export async function hurried(work, isStuck = Promise.resolve()) {
  const real = { setTimeout, clearTimeout };
  const pending = new Set();
  globalThis.setTimeout = (callback, ms, ...args) => {
    if (!(ms > 1000 && ms <= 2000)) return real.setTimeout(callback, ms, ...args);
    const fire = () => {
      pending.delete(timer);
      real.clearTimeout(timer);
      callback(...args);
    };
    const timer = real.setTimeout(fire, ms);
    pending.add(timer);
    isStuck.then(() => real.setTimeout(() => pending.has(timer) && fire(), ms / 10).unref());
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
