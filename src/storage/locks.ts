import { epoch } from '../time.ts';
import type { Adapter, KeyValues } from './contract.ts';
import { putReplay, reaching } from './host-registry.ts';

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

/**
 * For a bank with no store. A host's adapter has no atomic write, so two instances that ask within one round trip of
 * each other may both get the lock. Two callers in one process never do.
 */
export function locksAmongReplays(replays: Adapter): Locks {
  const heldHere = new Map<string, string>();

  async function holderOf(jti: string): Promise<unknown> {
    const record = await replays.find(jti);
    return Number(record?.exp) > epoch() ? record?.holder : undefined;
  }

  async function claim(jti: string, holder: string): Promise<unknown> {
    const earlier = await holderOf(jti);
    if (earlier) return earlier;
    await putReplay(replays, jti, TTL, { holder }).catch(
      // An adapter may refuse to write a replay record twice.
      async (error) => (await holderOf(jti)) ?? Promise.reject(error),
    );
    return (await holderOf(jti)) ?? holder;
  }

  return {
    async take(key, holder) {
      if (heldHere.has(key)) return heldHere.get(key) === holder;
      heldHere.set(key, holder);
      let isTaken = false;
      try {
        isTaken = (await reaching(() => claim(`lock:${key}`, holder))) === holder;
        return isTaken;
      } finally {
        if (!isTaken) heldHere.delete(key);
      }
    },
    async release(key, holder) {
      if (heldHere.get(key) !== holder) return;
      await replays.destroy(`lock:${key}`).catch(() => {});
      heldHere.delete(key);
    },
  };
}
