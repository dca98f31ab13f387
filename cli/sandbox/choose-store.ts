import type { Configuration } from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { migrate } from '../../adapters/migrations/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import type { AdapterFactory } from '../../src/storage/contract.ts';
import { messageOf } from '../../src/text.ts';
import { UsageError } from '../usage.ts';

type Adapter = Configuration['adapter'];

/** A sandbox has no options module for the command `migrate`. An outage is left for the first call to report. */
async function migrated(adapter: AdapterFactory): Promise<Adapter> {
  const store = ownStore(adapter);
  if (store) await migrate({ store, source: adapter }).catch((error) => error?.status === 503 || Promise.reject(error));
  return adapter;
}

async function inRedis(url: string): Promise<AdapterFactory> {
  const { Redis } = await import('ioredis').catch(() => {
    throw new UsageError('REDIS_URL needs the ioredis package: npm install ioredis');
  });
  const redis = new Redis(url);
  redis.once('error', (error) => console.error(`Redis at REDIS_URL: ${error.message}`)).on('error', () => {});
  return redisAdapter(redis, { prefix: 'sandbox:' });
}

async function inPostgres(connectionString: string): Promise<AdapterFactory> {
  const { default: pg } = await import('pg').catch(() => {
    throw new UsageError('DATABASE_URL needs the pg package: npm install pg');
  });
  const { postgresAdapter } = await import('../../adapters/postgres/index.ts');
  const pool = new pg.Pool({ connectionString, connectionTimeoutMillis: 5000 });
  const report = (error: unknown): void => console.error(`Postgres at DATABASE_URL: ${messageOf(error)}`);
  // Connect now and print any error, since the 503 that a TPP gets would not explain a wrong address or password.
  await pool
    .on('error', report)
    .query('select 1')
    .catch((error) => (error?.code === 'ERR_INVALID_URL' ? Promise.reject(error) : report(error)));
  return postgresAdapter(pool, { schema: 'obie_dcr_sandbox' });
}

/** Replaces the driver's error, which may quote the URL with its password. */
function badUrl(name: string, example: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof UsageError ? error : new UsageError(`${name} is not a URL such as ${example}`);
  };
}

/** Where the bank keeps clients and tokens. A driver is loaded only when the environment names its server. */
export async function chooseStore({
  DATABASE_URL,
  REDIS_URL,
}: NodeJS.ProcessEnv): Promise<{ name: string; adapter: Adapter }> {
  if (DATABASE_URL)
    return {
      name: 'Postgres',
      adapter: await inPostgres(DATABASE_URL).catch(badUrl('DATABASE_URL', 'postgres://user@host/name')).then(migrated),
    };
  if (REDIS_URL)
    return {
      name: 'Redis',
      adapter: await inRedis(REDIS_URL).catch(badUrl('REDIS_URL', 'redis://host:6379')).then(migrated),
    };
  return { name: 'memory', adapter: memoryAdapter() };
}
