import type { Cluster, Redis } from 'ioredis';
import { misconfigured } from '../../src/start-up.ts';
import { adapterFactory } from '../../src/storage/adapter.ts';
import type { AdapterFactory } from '../../src/storage/contract.ts';
import { shown } from '../../src/text.ts';
import { Connection, type RedisServer } from './connection.ts';
import { redisConsents } from './consents.ts';
import { Durability } from './durability.ts';
import { foreignKeys } from './errors.ts';
import { redisEvents } from './events.ts';
import { Link } from './link.ts';
import { redisRegistry } from './registry.ts';
import { redisValues } from './values.ts';

export interface RedisAdapterOptions {
  /** Starts every key, so that several providers can share one Redis. Default `'oidc:'`. */
  prefix?: string;
  /**
   * Lets a production bank use a Redis that has no append-only file, can evict, or will not say. Set it only for a
   * service that keeps every write by other means. Default `false`.
   */
  skipDurabilityCheck?: boolean;
}

/**
 * Keeps every model of the provider in Redis 6.2 or later: one server, Sentinel or Cluster.
 * The client stays the caller's. The adapter works on a duplicate, which ends with that client or with `dcr.close()`.
 *
 * @example
 * const adapter = redisAdapter(new Redis('rediss://redis.bank.example:6380'), { prefix: 'bank:' });
 */
export function redisAdapter(redis: Redis | Cluster, options: RedisAdapterOptions = {}): AdapterFactory {
  const { prefix = 'oidc:', skipDurabilityCheck = false, ...unknown } = options;
  if (typeof redis?.evalsha !== 'function')
    throw misconfigured('redisAdapter needs an ioredis Redis or Cluster client');
  for (const name of Object.keys(unknown))
    throw misconfigured(`redisAdapter has no option ${name} (it has prefix and skipDurabilityCheck)`);
  if (typeof skipDurabilityCheck !== 'boolean')
    throw misconfigured("redisAdapter's skipDurabilityCheck must be true or false");
  if (typeof prefix !== 'string' || /[{}]/.test(`${redis.options.keyPrefix ?? ''}${prefix}`)) {
    throw misconfigured("redisAdapter's prefix must be a string without braces, which would put all keys in one slot");
  }
  const readsReplicas =
    ('scaleReads' in redis.options && redis.options.scaleReads !== 'master') ||
    ('role' in redis.options && redis.options.role === 'slave');
  if (readsReplicas) {
    throw misconfigured(
      "redisAdapter must read from masters, as a replica may still hold a revoked token: remove ioredis's scaleReads or role",
    );
  }

  const tag = `${prefix}{clients}:`;
  const durability = new Durability(skipDurabilityCheck);
  const connection = new Connection(Link.of(redis), `${tag}format`, durability);
  return adapterFactory({
    registry: redisRegistry(connection, tag),
    consents: redisConsents(connection, tag),
    values: redisValues(connection, prefix),
    events: redisEvents(connection, tag),
    absence: async () =>
      (await connection.wasUsed())
        ? undefined
        : `Redis has none of the plugin's keys under the prefix ${shown(prefix)}`,
    requireDurability: () => connection.requireDurability(),
    inspect: () => connection.send((own) => durability.inspect(own)),
    inspectForDoctor: () => connection.send((own) => durability.inspectSyncing(own)),
    async refuseStranded(clientId) {
      // Where oidc-provider's example adapter keeps a client.
      if (Number(await connection.send((own) => own.exists(`${prefix}Client:${clientId}`)))) throw foreignKeys();
    },
    close: () => connection.link.close(),
    server: { system: 'Redis', connection, prefix } satisfies RedisServer,
  });
}
