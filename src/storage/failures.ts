import { type Refusal, unavailable } from '../domain/refusal.ts';

/** An outage: the store is down, cut off, starting, failing over or too slow. It may pass by itself. */
export function unreachable(cause: unknown): Refusal {
  return unavailable("The bank's store cannot be reached", cause);
}

/** Any other error, such as a missing permission or a full disk. The cause tells the bank what to mend. */
export function storeError(cause: unknown): Refusal {
  return unavailable("The bank's store gave an error", cause);
}
