import { LRUCache } from 'lru-cache';

/** An LRU cache of `count` entries. It avoids lru-cache's option `max`, which allocates all the room up front. */
export function lruCache<Value extends {}>(count: number, ttlMs?: number): LRUCache<string, Value> {
  // With a `ttlResolution`, a busy cache sets a timer in every millisecond.
  return new LRUCache({ maxSize: count, sizeCalculation: () => 1, ttl: ttlMs, ttlResolution: 0 });
}
