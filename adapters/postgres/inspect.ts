import type { HealthCheck } from '../../src/storage/contract.ts';
import type { Connection } from './connection.ts';

/** The most seconds that the server may take to notice a client that has vanished. */
const MAX_SILENCE = 300;

/** `synchronous_commit` does not matter, as a change turns it on for itself. */
export async function inspectPostgres(connection: Connection): Promise<HealthCheck[]> {
  const name = 'persistence';
  const [fsync] = (await connection.query({ text: `select current_setting('fsync')` })).flat();
  return [
    fsync === 'on'
      ? { name, status: 'ok', detail: 'Postgres writes each commit to disk' }
      : { name, status: 'warning', detail: 'Postgres has fsync off, so a crash can lose clients. Set fsync = on' },
  ];
}

/** The settings that end a connection whose other end has gone. */
export async function inspectTimeouts(connection: Connection): Promise<HealthCheck[]> {
  // Postgres gives the system's values where it has none of its own, and 0 on a Unix socket.
  const text = `select setting from pg_catalog.pg_settings where name like 'tcp\\_keepalives\\_%' order by name`;
  const [count = 0, idle = 0, interval = 0] = (await connection.query({ text })).map(Number);
  const silence = idle + count * interval;
  const checks: HealthCheck[] = [];
  if (silence > MAX_SILENCE) {
    const detail =
      `Postgres takes ${silence} seconds to notice an instance that has vanished, and a write that was cut off holds ` +
      'its rows until then. Set tcp_keepalives_idle = 30, tcp_keepalives_interval = 10 and tcp_keepalives_count = 3';
    checks.push({ name: 'keepalives', status: 'warning', detail });
  }
  if (!connection.pool.options.connectionTimeoutMillis) {
    const detail =
      'A connection that never opens keeps its place in the pool. Give the pool connectionTimeoutMillis: 2000';
    checks.push({ name: 'pool', status: 'warning', detail });
  }
  return checks;
}
