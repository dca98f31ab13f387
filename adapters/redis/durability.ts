import type { HealthCheck } from '../../src/storage/contract.ts';
import { printable } from '../../src/text.ts';
import type { Connection } from './connection.ts';

interface Expectation {
  name: string;
  /** A field of INFO, and what it should be. */
  field: string;
  value: string;
  met: string;
  unmet(found: string): string;
}

const EXPECTATIONS: Expectation[] = [
  {
    name: 'eviction',
    field: 'maxmemory_policy',
    value: 'noeviction',
    met: 'Redis evicts nothing',
    unmet: (policy) =>
      `Redis has the maxmemory-policy ${policy}, so when it is full it evicts ` +
      `${policy.startsWith('allkeys') ? 'clients' : 'the records that stop replays'}. Set maxmemory-policy noeviction`,
  },
  {
    name: 'persistence',
    field: 'aof_enabled',
    value: '1',
    met: 'Redis keeps an append-only file',
    unmet: () =>
      'Redis does not persist each write, so a crash loses clients. Set appendonly yes and appendfsync always, or use Postgres',
  },
];

function judge({ name, field, value, met, unmet }: Expectation, reports: string[]): HealthCheck {
  const found = reports.map((report) => new RegExp(`^${field}:(\\S+)`, 'm').exec(report)?.[1]);
  const wrong = found.find((each) => each !== undefined && each !== value);
  if (wrong) return { name, status: 'warning', detail: unmet(printable(wrong, 40)) };
  return found.length > 0 && !found.includes(undefined)
    ? { name, status: 'ok', detail: met }
    : { name, status: 'warning', detail: `Redis's INFO does not give ${field}. Ask its operator whether ${met}` };
}

/** Asks every master. It reads INFO, as managed Redis often refuses CONFIG. */
export async function inspectRedis(connection: Connection): Promise<HealthCheck[]> {
  const reports = await connection.send((redis) =>
    Promise.all(('nodes' in redis ? redis.nodes('master') : [redis]).map((node) => node.info())),
  );
  return EXPECTATIONS.map((expectation) => judge(expectation, reports));
}
