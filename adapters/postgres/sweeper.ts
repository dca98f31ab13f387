import type { Pool } from 'pg';

const BATCH = 1000;
/** The pause after a full batch, and otherwise. */
const [BACKLOG_MS, USUAL_MS] = [50, 10_000];

/** Deletes expired rows. Call the result on each use of the adapter: an idle one leaves the pool idle too. */
export function sweeper(pool: Pool, schema: string, run: (text: string) => Promise<unknown[]>): () => void {
  // `skip locked` skips the rows that another instance is sweeping, or that a call is renewing.
  const sweeping = (table: string): string => `delete from ${schema}.${table} where key = any(array(
    select key from ${schema}.${table} where expires_at <= now()
    order by expires_at limit ${BATCH} for update skip locked
  )) returning ''`;
  const text = `with records as (${sweeping('records')}), consents as (${sweeping('consents')})
    select * from records union all select * from consents`;
  let isDue = false;

  async function sweep(): Promise<void> {
    const swept = pool.ending ? [] : await run(text).catch(() => []);
    isDue = swept.length >= BATCH;
    if (isDue) setTimeout(sweep, BACKLOG_MS).unref();
  }

  return () => {
    if (!isDue) setTimeout(sweep, USUAL_MS).unref();
    isDue = true;
  };
}
