import { Redis } from 'ioredis';
import pg from 'pg';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { startPostgres } from './postgres.js';
import { startRedis } from './redis.js';

/** Whether a message to a store changes a client or a suspension. On Postgres, its first value lists its events. */
export function isChange(chunk) {
  return /\{clients\}:(tallies|stopped)\r\n\$|"share":"changes"|\[\]\0\0\0\f/.test(chunk);
}

/** Whether a message to a store changes a consent's record. */
export const isConsentChange = (chunk) => chunk.includes('"authorisations":');

/** The stores that instances can share. `entries` counts the clients and the used request `jti`s in one. */
export const STORES = {
  Redis: {
    program: 'redis-server',
    start: (settings = ['appendonly yes', 'appendfsync always']) => startRedis(settings),
    connect: (url) => new Redis(url),
    adapter: redisAdapter,
    entries: async (redis) => (await redis.keys('*')).filter((key) => /}:(application|jti):/.test(key)).length,
  },
  Postgres: {
    program: 'postgres',
    start: startPostgres,
    connect: (connectionString) => new pg.Pool({ connectionString, connectionTimeoutMillis: 2000 }),
    adapter: postgresAdapter,
    async entries(pool) {
      return (
        await pool.query(
          `select from obie_dcr.applications union all select from obie_dcr.records where key like 'jti:%'`,
        )
      ).rowCount;
    },
  },
};
