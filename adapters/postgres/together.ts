import { setImmediate } from 'node:timers';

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
