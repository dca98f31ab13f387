import type { Pool } from 'pg';
import type { Statement } from './batch.ts';
import type { Connection } from './connection.ts';

const BATCH = 1000;
/** The pause after a full batch, while the adapter is in use, and while it is not. */
const [BACKLOG_MS, BUSY_MS, QUIET_MS] = [50, 10_000, 60_000];

/** Deletes expired rows, from the adapter's first use until the host ends its pool. Call the result on each use. */
export function sweeper(pool: Pool, schema: string, tidy: Connection['tidy']): () => void {
  // `skip locked` skips the rows that another instance is sweeping, or that a call is renewing.
  const statement: Statement = [
    `delete from ${schema}.records where key = any(array(
      select key from ${schema}.records where expires_at <= now()
      order by expires_at limit ${BATCH} for update skip locked
    )) returning 1`,
  ];
  let hasStarted = false;
  let wasUsed = false;

  async function sweep(): Promise<void> {
    if (pool.ending) return;
    const isBusy = wasUsed;
    // An idle connection keeps a process alive, so sweeps alone must not keep one in the pool.
    const swept = await tidy({ statements: [statement], keep: isBusy }).catch(() => []);
    const isBehind = swept.length === BATCH;
    if (!isBehind) wasUsed = false;
    setTimeout(sweep, isBehind ? BACKLOG_MS : isBusy ? BUSY_MS : QUIET_MS).unref();
  }

  return () => {
    wasUsed = true;
    if (!hasStarted) setTimeout(sweep, BUSY_MS).unref();
    hasStarted = true;
  };
}
