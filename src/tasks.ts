/** Background work: no request waits for it, but a shutdown does. */
export class Backlog {
  readonly #running = new Set<Promise<unknown>>();

  /** A rejection of `work` is ignored here, so handle it before. */
  add(work: Promise<unknown>): void {
    const end = (): boolean => this.#running.delete(ended);
    const ended = work.then(end, end);
    this.#running.add(ended);
  }

  /** Also waits for work that is added meanwhile. */
  async finished(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
  }
}

/** Gives a function that runs the tasks of one key one after another, within this process. */
export function takingTurns(): <T>(key: string | undefined, task: () => Promise<T>) => Promise<T> {
  const queues = new Map<string, Promise<unknown>>();
  return (key, task) => {
    if (key === undefined) return task();
    const result = (queues.get(key) ?? Promise.resolve()).then(task);
    const done: Promise<unknown> = result.catch(() => {}).then(() => queues.get(key) === done && queues.delete(key));
    queues.set(key, done);
    return result;
  };
}
