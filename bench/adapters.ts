import type { Adapter } from 'oidc-provider';
import type { AdapterFactory } from '../src/storage/contract.ts';

interface Table {
  get(key: string): Promise<string | null | undefined>;
  set(key: string, json: string, ttl: number | undefined): Promise<unknown>;
}

/** A host's adapter at its cheapest, and one of this package's, on one connection or pool. */
export interface Adapters {
  host(model: string): Adapter;
  ours(): Promise<AdapterFactory>;
}

function getAndSet(table: Table): Adapters['host'] {
  const unused = async (): Promise<never> => Promise.reject(new Error('the benchmark does not need this call'));
  return (model) => {
    const find: Adapter['find'] = async (id) => JSON.parse((await table.get(`${model}:${id}`)) ?? 'null') ?? undefined;
    const forget = async (id: string): Promise<void> => void (await table.set(`${model}:${id}`, 'null', 1));
    return {
      async upsert(id, payload, ttl) {
        await table.set(`${model}:${id}`, JSON.stringify(payload), ttl);
        if (model === 'Session') await table.set(`Session:${payload.uid}`, JSON.stringify(payload), ttl);
      },
      find,
      findByUid: find,
      findByUserCode: unused,
      consume: forget,
      destroy: forget,
      revokeByGrantId: unused,
    };
  };
}

async function onRedis(url: string, name: string): Promise<Adapters> {
  const redis = new (await import('ioredis')).Redis(url).on('error', () => {});
  const prefix = `${name}:`;
  return {
    host: getAndSet({
      get: (key) => redis.get(prefix + key),
      set: (key, json, ttl) => (ttl ? redis.set(prefix + key, json, 'EX', ttl) : redis.set(prefix + key, json)),
    }),
    ours: async () => (await import('../adapters/redis/index.ts')).redisAdapter(redis, { prefix }),
  };
}

async function onPostgres(connectionString: string, name: string): Promise<Adapters> {
  const pool = new (await import('pg')).default.Pool({ connectionString }).on('error', () => {});
  const table = `host_${name}`;
  await pool.query(`CREATE TABLE IF NOT EXISTS ${table} (key text PRIMARY KEY, json text, expires timestamptz)`);
  return {
    host: getAndSet({
      get: async (key) => (await pool.query(`SELECT json FROM ${table} WHERE key = $1`, [key])).rows[0]?.json,
      set: (key, json, ttl) =>
        pool.query(
          `INSERT INTO ${table} VALUES ($1, $2, now() + $3 * interval '1 second') ON CONFLICT (key) DO UPDATE SET json = $2`,
          [key, json, ttl],
        ),
    }),
    ours: async () => (await import('../adapters/postgres/index.ts')).postgresAdapter(pool, { schema: name }),
  };
}

export function adaptersAt(url: string, name: string): Promise<Adapters> {
  return url.startsWith('redis:') ? onRedis(url, name) : onPostgres(url, name);
}
