import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Seconds for which a store keeps the receipt that it writes with each change. An instance that got no reply reads
 * there whether its change took effect.
 */
export const RECEIPT_TTL = 86_400;
const ASK_MS = 400;

/** Waits without keeping the process alive, so that a store that is down cannot delay an exit. */
export function pause(ms = ASK_MS): Promise<void> {
  return sleep(Math.max(0, ms), undefined, { ref: false });
}

/**
 * Repeats a question about a write until the store answers it. Rejects once a receipt would have expired, or the host
 * has closed its connection.
 */
export async function keepAsking<T>(ask: () => Promise<T>, isClosed: () => boolean): Promise<T> {
  const end = performance.now() + RECEIPT_TTL * 1000;
  for (;;) {
    try {
      return await ask();
    } catch (error) {
      if (isClosed() || performance.now() > end) throw error;
      await pause();
    }
  }
}
