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
