const TIME_LIMIT_MS = 30_000;

/** Waits for one of the bank's hooks, but not for ever. */
export async function awaitHook<T>(name: string, result: T | Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(
      () => reject(new Error(`${name} did not finish within ${TIME_LIMIT_MS / 1000} seconds`)),
      TIME_LIMIT_MS,
    );
  });
  try {
    return await Promise.race([result, late]);
  } finally {
    clearTimeout(timer);
  }
}
