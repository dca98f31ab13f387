import type { Pool } from 'pg';
import { misconfigured } from '../../src/start-up.ts';
import { adapterFactory } from '../../src/storage/adapter.ts';
import type { AdapterFactory } from '../../src/storage/contract.ts';
import { Connection } from './connection.ts';
import { postgresEvents } from './events.ts';
import { inspectPostgres } from './inspect.ts';
import { postgresRegistry } from './registry.ts';
import { Schema } from './schema.ts';
import { sweeper } from './sweeper.ts';
import { postgresValues } from './values.ts';

export interface PostgresAdapterOptions {
  /** Holds the tables, so that several providers can share one database. Default `'obie_dcr'`. */
  schema?: string;
}

/**
 * Keeps the plugin's data, or every model of the provider, in Postgres. It makes its tables on first use.
 * The pool stays the caller's, to listen to for errors and to end.
 *
 * @example
 * const store = postgresAdapter(new Pool({ connectionString }), { schema: 'obie_dcr' });
 */
export function postgresAdapter(pool: Pool, options: PostgresAdapterOptions = {}): AdapterFactory {
  if (typeof pool?.connect !== 'function' || typeof pool.totalCount !== 'number')
    throw misconfigured('postgresAdapter needs a Pool of the package pg, and not a Client or a URL');
  // pg-native has a query class of its own, which takes no part in the protocol, and no socket to cut when it hangs.
  const query = Reflect.get(pool, 'Client')?.Query?.prototype;
  if (query && !query.handleDataRow)
    throw misconfigured('postgresAdapter cannot use pg-native: give it a pg.Pool, and not a pg.native.Pool');
  // With both, pg asks for every field in binary.
  if (pool.options.pipeline && Reflect.get(pool.options, 'binary'))
    throw misconfigured(
      "postgresAdapter cannot use a pool that has both of pg's options binary and pipeline: turn one off",
    );
  if (typeof options !== 'object' || options === null)
    throw misconfigured("postgresAdapter's options must be an object, such as { schema: 'obie_dcr' }");
  const { schema: name = 'obie_dcr', ...unknown } = options;
  for (const key of Object.keys(unknown)) throw misconfigured(`postgresAdapter has no option ${key} (it has schema)`);
  // Postgres would silently cut a longer name, and keeps `pg_` for itself.
  if (typeof name !== 'string' || !/^(?!pg_)[ -~]{1,63}$/.test(name))
    throw misconfigured("postgresAdapter's schema must be 1 to 63 printable ASCII characters, and not start with pg_");

  const schema = new Schema(name);
  const onUse = sweeper(pool, schema.sql, (write) => connection.tidy(write));
  const connection: Connection = new Connection(pool, schema, onUse);
  const values = postgresValues(connection, schema.sql);
  return adapterFactory({
    registry: postgresRegistry(connection, schema.sql, values),
    values,
    events: postgresEvents(connection, schema.sql),
    absence: () => connection.absence(),
    inspect: () => inspectPostgres(connection),
  });
}
