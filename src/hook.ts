import { finishesWithin } from './time.ts';

/** Waits for the result of one of the bank's hooks, and rejects after `seconds`. */
export async function awaitHook<T>(name: string, result: T | Promise<T>, seconds = 30): Promise<T> {
  const running = Promise.resolve(result);
  if (await finishesWithin(running, seconds * 1000)) return running;
  throw new Error(`${name} did not finish within ${seconds} seconds`);
}
