const realNow = Date.now;

export const now = () => Math.floor(Date.now() / 1000);

/** Moves this process's clock forward until the test ends. */
export function travel(seconds) {
  const before = Date.now;
  Date.now = () => before() + seconds * 1000;
}

export function resetClock() {
  Date.now = realNow;
}
