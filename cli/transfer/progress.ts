const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Yields the records unchanged, and shows a running count if standard error is a terminal. */
export async function* withProgress<Item>(records: AsyncIterable<Item>, doing: string): AsyncGenerator<Item> {
  const { stderr } = process;
  let [count, drawnAt] = [0, -Infinity];
  try {
    for await (const record of records) {
      count++;
      if (stderr.isTTY && performance.now() > drawnAt + REDRAW_MS) {
        drawnAt = performance.now();
        stderr.write(`${CLEAR_LINE}${doing} record ${count}`);
      }
      yield record;
    }
  } finally {
    if (stderr.isTTY) stderr.write(CLEAR_LINE);
  }
}
