import { LRUCache } from 'lru-cache';

/** Keeps the `count` entries that were last used. With its option `max`, the library takes the room for all at once. */
export function lastUsed<Value extends {}>(count: number, ttlMs?: number): LRUCache<string, Value> {
  return new LRUCache({ maxSize: count, sizeCalculation: () => 1, ttl: ttlMs });
}
