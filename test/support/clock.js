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
