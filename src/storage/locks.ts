import type { KeyValues } from './contract.ts';

/** Seconds after which the lock of an instance that has died is free. It is longer than the bank's hooks may take. */
const TTL = 60;

/** Short locks that all instances share. */
export interface Locks {
  /** Says whether `holder` has the lock now. It does not wait. */
  take(key: string, holder: string): Promise<boolean>;
  /** Never rejects, because a lock that is not released expires. */
  release(key: string, holder: string): Promise<unknown>;
}

export function locksIn(values: KeyValues): Locks {
  return {
    take: async (key, holder) =>
      (await values.claim(`lock:${key}`, holder, TTL)) || (await values.get(`lock:${key}`)) === holder,
    release: (key, holder) => values.swap(`lock:${key}`, holder, undefined).catch(() => {}),
  };
}
