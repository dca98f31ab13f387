import { randomUUID } from 'node:crypto';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { atEnd } from '../support/cleanup.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startCluster, startRedis } from '../support/redis.js';

const inRedis = (start) => ({
  program: 'redis-server',
  start,
  open: (redis, prefix) => redisAdapter(redis, { prefix }),
});
const STORES = {
  memory: {},
  Redis: inRedis(() => startRedis(['KEYS', 'SCAN', 'CONFIG'].map((name) => `rename-command ${name} ""`))),
  'Redis Cluster': inRedis(startCluster),
  Postgres: { program: 'postgres', start: startPostgres, open: (pool, schema) => postgresAdapter(pool, { schema }) },
};
const connections = new Map();

/** Runs one suite on each store. Within a test, every call of its `open` gives an adapter on the same empty data. */
export function onEveryStore(title, suite) {
  for (const [name, { program, start, open }] of Object.entries(STORES)) {
    describe(`${title} in ${name}`, () => {
      let opener;
      before(async function () {
        if (!program) return;
        needs(this, program);
        if (!connections.has(name)) {
          connections.set(name, (await start()).connect());
          atEnd(() => connections.delete(name));
        }
        await connections.get(name).ping?.();
      });
      beforeEach(() => {
        const [place, memory] = [randomUUID(), memoryAdapter()];
        opener = () => (open ? open(connections.get(name), place) : memory);
      });
      suite(() => opener());
    });
  }
}
