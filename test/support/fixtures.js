import { readFileSync } from 'node:fs';
import { migrate } from '../../adapters/migrations/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';

export const fixture = (name) => JSON.parse(readFileSync(`test/fixtures/${name}.json`, 'utf8'));

/** Migrates one of our adapters, which is the provider's too unless `source` is another. */
export const upgrade = (adapter, source = adapter, more = {}) => migrate({ store: ownStore(adapter), source, ...more });

const WRITERS = {
  string: (redis, key, value) => redis.set(key, value),
  hash: (redis, key, value) => redis.hset(key, value),
  set: (redis, key, value) => redis.sadd(key, value),
  zset: (redis, key, value) => redis.zadd(key, value.toReversed()),
};

/** Each puts a fixture on a server, and gives an adapter on it and the value of each key. */
export const LOADERS = {
  async Redis(redis, { keys }) {
    await Promise.all((redis.nodes?.('master') ?? [redis]).map((node) => node.flushall()));
    // The commands for one key share a connection, which keeps their order.
    const writes = Object.entries(keys).flatMap(([key, { type, ttl, value }]) => [
      WRITERS[type](redis, key, value),
      ttl && redis.expire(key, ttl),
    ]);
    await Promise.all(writes);
    const values = Object.entries(keys).map(([key, { value }]) => [key.slice('oidc:'.length), value]);
    return { adapter: redisAdapter(redis), values: new Map(values) };
  },

  async Postgres(pool, { sql, savedAt }) {
    await pool.query(`drop schema if exists obie_dcr cascade; ${sql.join('')}`);
    await pool.query('update obie_dcr.records set expires_at = expires_at + (now() - to_timestamp($1))', [savedAt]);
    const { rows } = await pool.query({ text: 'select key, value from obie_dcr.records', rowMode: 'array' });
    return { adapter: postgresAdapter(pool), values: new Map(rows) };
  },
};
