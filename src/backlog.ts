/** Work that no call waits for, and that a shutdown must. */
export class Backlog {
  readonly #running = new Set<Promise<unknown>>();

  /** Whether `work` fails is not the backlog's concern. */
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
