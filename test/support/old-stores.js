import { fixture, LOADERS } from './fixtures.js';

/** What 0.2 stored with our adapter as the provider's. */
export const written = fixture('adapter-0.2');

export const load = (name, connection) => LOADERS[name](connection, { savedAt: written.savedAt, ...written[name] });

const READERS = {
  string: (redis, key) => redis.get(key),
  hash: async (redis, key) => Object.entries(await redis.hgetall(key)).sort(),
  set: async (redis, key) => (await redis.smembers(key)).sort(),
  zset: (redis, key) => redis.zrange(key, 0, -1),
};

/** All that a server holds, as lines of text. Of an expiry, they say only whether there is one. */
export const DUMPS = {
  async Redis(redis) {
    const keys = (await Promise.all((redis.nodes?.('master') ?? [redis]).map((node) => node.keys('*')))).flat();
    const lines = keys.sort().map(async (key) => {
      const [value, ttl] = [await READERS[await redis.type(key)]?.(redis, key), await redis.ttl(key)];
      return `${key} ${ttl > 0} ${JSON.stringify(value)}`;
    });
    // These last a few seconds.
    return (await Promise.all(lines)).filter((line) => !line.includes(':receipt:'));
  },
  async Postgres(pool) {
    const { rows } = await pool.query(`select tablename from pg_tables where schemaname = 'obie_dcr' order by 1`);
    const lines = [];
    for (const { tablename } of rows) {
      const found = await pool.query(`select * from obie_dcr.${tablename} order by 1`);
      for (const { expires_at, position, ...row } of found.rows)
        lines.push(`${tablename} ${expires_at instanceof Date} ${JSON.stringify(row)}`);
    }
    return lines;
  },
};
