import { setImmediate } from 'node:timers';
import type { Connection } from './connection.ts';
import { prepared, type Row } from './statement.ts';

/** The most rows that one query reads. */
const MAX_READS = 500;

/**
 * Gives a function whose calls in one turn of the event loop share a query, up to `most` of them. A round trip costs
 * far more than a row, in Postgres and here. `run` gives a result for each item, in order.
 */
export function together<Item, Result>(
  most: number,
  run: (items: Item[]) => Promise<Result[]>,
): (item: Item) => Promise<Result | undefined> {
  let open: { items: Item[]; results: Promise<Result[]> } | undefined;

  function begin(): NonNullable<typeof open> {
    const items: Item[] = [];
    const results = new Promise((resolve) => setImmediate(resolve)).then(() => {
      // A later call must not get rows that were read before it was made.
      if (open?.items === items) open = undefined;
      return run(items);
    });
    return { items, results };
  }

  return (item) => {
    if (!open || open.items.length >= most) open = begin();
    const index = open.items.push(item) - 1;
    return open.results.then((results) => results[index]);
  };
}

/** Reads by key, in a query that concurrent calls share. `select` gives at most one row for the key `asked`. */
export function rowReader(connection: Connection, select: string): (key: string) => Promise<Row | undefined> {
  // The subquery hides the list's length from the planner, which then reuses one plan.
  const statement = prepared(`select found.* from unnest((select $1::text[])) with ordinality as keys (asked, place)
    left join lateral (${select} limit 1) as found on true order by place`);
  return together(MAX_READS, (keys: string[]) => connection.query(statement, keys));
}
