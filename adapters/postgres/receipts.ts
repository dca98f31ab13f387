import { randomUUID } from 'node:crypto';
import type { Witness } from '../../src/domain/audit.ts';
import { RECEIPT_TTL } from '../../src/storage/receipts.ts';
import type { Row, Statement } from './batch.ts';
import type { Connection } from './connection.ts';

/**
 * Makes the commit wait for the disk, even if the host has turned that off. A client that got its 201 must survive a
 * crash, and so must a suspension.
 */
export const DURABLE: Statement = [
  `select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'`,
];

interface Change {
  readonly subject: string;
  readonly before?: Statement[];
  /** The queries of a `with` clause. One is named `done`, and gives an `outcome`: 'written' if the change took effect. */
  readonly steps: Statement;
}

type Changer = (change: Change, witness: Witness | undefined) => Promise<string | undefined>;

/** Makes changes that leave a receipt, which says afterwards whether a commit with no reply took effect. */
export function changer(connection: Connection, schema: string): Changer {
  return async ({ subject, before = [], steps: [steps, ...values] }, witness) => {
    const key = `receipt:${randomUUID()}`;
    const text = `with ${steps}, receipt as (
        insert into ${schema}.records (key, value, expires_at)
        select $${values.length + 1}, (extract(epoch from clock_timestamp()) * 1e6)::bigint,
          now() + interval '${RECEIPT_TTL} s'
        from done where outcome = 'written' returning value
      )
      select outcome, (select value from receipt) from done`;

    function tell(rows: Row[]): string | undefined {
      const [outcome, at] = rows[0] ?? [];
      if (at !== undefined) witness?.saw(Number(at));
      return outcome;
    }

    const outcome = connection
      .write({
        subject,
        statements: [...before, [text, ...values, key]],
        receipt: [`select 'written', value from ${schema}.records where key = $1`, key],
        follow: (result) => witness?.awaits(result.then(tell)),
      })
      .then(tell);
    witness?.awaits(outcome);
    return outcome;
  };
}
