import { LRUCache } from 'lru-cache';

/**
 * How many TPPs' certificates and clients an instance keeps ready. A cache that is too small for the callers costs more
 * memory than it saves: the keys that it drops stay in OpenSSL until a full garbage collection.
 */
export const READY_TPPS = 10_000;

/** An LRU cache of `count` entries. It avoids lru-cache's option `max`, which allocates all the room up front. */
export function lruCache<Value extends {}>(count: number, ttlMs?: number): LRUCache<string, Value> {
  // With a `ttlResolution`, a busy cache sets a timer in every millisecond.
  return new LRUCache({ maxSize: count, sizeCalculation: () => 1, ttl: ttlMs, ttlResolution: 0 });
}
