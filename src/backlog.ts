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
