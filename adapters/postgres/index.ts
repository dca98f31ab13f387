import type { Pool } from 'pg';
import { misconfigured } from '../../src/start-up.ts';
import { adapterFactory } from '../../src/storage/adapter.ts';
import type { AdapterFactory, HealthCheck } from '../../src/storage/contract.ts';
import { inTime } from '../../src/storage/failures.ts';
import { shown } from '../../src/text.ts';
import { Connection, type PostgresServer } from './connection.ts';
import { postgresConsents } from './consents.ts';
import { failure } from './errors.ts';
import { postgresEvents } from './events.ts';
import { postgresRegistry } from './registry.ts';
import { Schema } from './schema.ts';
import { postgresValues } from './values.ts';

export interface PostgresAdapterOptions {
  /** Holds the tables, so that several providers can share one database. Default `'obie_dcr'`. */
  schema?: string;
}

/** The most seconds that the server may take to notice a client that has vanished. */
const MAX_SILENCE = 300;

/** `synchronous_commit` does not matter, as a change turns it on for itself. */
async function inspectPostgres(connection: Connection): Promise<HealthCheck[]> {
  const name = 'persistence';
  const [fsync] = (await connection.query({ text: `select current_setting('fsync')` })).flat();
  return [
    fsync === 'on'
      ? { name, status: 'ok', detail: 'Postgres writes each commit to disk' }
      : { name, status: 'warning', detail: 'Postgres has fsync off, so a crash can lose clients. Set fsync = on' },
  ];
}

/** The settings that end a connection whose other end has gone. */
async function inspectTimeouts(connection: Connection): Promise<HealthCheck[]> {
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

/**
 * Keeps the plugin's data, or every model of the provider, in Postgres. It makes its tables on first use.
 * The pool stays the caller's, to listen to for errors and to end.
 *
 * @example
 * const store = postgresAdapter(new Pool({ connectionString, connectionTimeoutMillis: 2000 }), { schema: 'obie_dcr' });
 */
export function postgresAdapter(pool: Pool, options: PostgresAdapterOptions = {}): AdapterFactory {
  if (typeof pool?.connect !== 'function' || typeof pool.totalCount !== 'number')
    throw misconfigured('postgresAdapter needs a Pool of the package pg, and not a Client or a URL');
  // pg-native has no socket to cut when a query hangs.
  const query = Reflect.get(pool, 'Client')?.Query?.prototype;
  if (query && !query.handleDataRow)
    throw misconfigured('postgresAdapter cannot use pg-native: give it a pg.Pool, and not a pg.native.Pool');
  if (typeof options !== 'object' || options === null)
    throw misconfigured("postgresAdapter's options must be an object, such as { schema: 'obie_dcr' }");
  const { schema: name = 'obie_dcr', ...unknown } = options;
  for (const key of Object.keys(unknown)) throw misconfigured(`postgresAdapter has no option ${key} (it has schema)`);
  // Postgres would silently cut a longer name, and keeps `pg_` for itself.
  if (typeof name !== 'string' || !/^(?!pg_)[ -~]{1,63}$/.test(name))
    throw misconfigured("postgresAdapter's schema must be 1 to 63 printable ASCII characters, and not start with pg_");

  const connection = new Connection(pool, new Schema(name));
  return adapterFactory({
    registry: postgresRegistry(connection),
    consents: postgresConsents(connection),
    values: postgresValues(connection),
    events: postgresEvents(connection),
    async absence() {
      const { format } = await inTime(() => connection.schema.inspect(connection), failure);
      return format === undefined ? `Postgres has none of the plugin's tables in the schema ${shown(name)}` : undefined;
    },
    inspect: () => inspectPostgres(connection),
    inspectForDoctor: () => inspectTimeouts(connection),
    server: { system: 'Postgres', connection } satisfies PostgresServer,
  });
}
