import { setImmediate } from 'node:timers';
import type { Cluster, Redis } from 'ioredis';

// A new array for each turn. A Map would keep its old entries, and so whole requests, until a full garbage collection.
let waiting: [redis: Redis | Cluster, send: () => void][] = [];

function sendAll(): void {
  const batch = waiting;
  waiting = [];
  // Corked only for this loop, so none of the host's own commands is held back.
  const streams = batch.map(([redis]) => ('stream' in redis ? redis.stream : undefined));
  for (const stream of streams) stream?.cork();
  for (const [, send] of batch) send();
  for (const stream of streams) stream?.uncork();
}

/**
 * Runs `send`, which must not throw, at the end of this turn of the event loop. Concurrent commands then share one
 * write to the socket, which is the most costly part of a command.
 */
export function sendTogether(redis: Redis | Cluster, send: () => void): void {
  if (waiting.push([redis, send]) === 1) setImmediate(sendAll);
}
