import { isWithin } from '../../time.ts';

/** After a failed fetch the source "rests": it is not asked again for this long. */
const REST_MS = 5000;
/** For this long after a failure the source is "failing": calls that have a usable answer do not wait for it. */
const FAILING_MS = 60_000;
/** An unknown key or certificate may force an early fetch (take a "turn") only once in this time. */
const TURN_MS = 30_000;

export interface Failure {
  readonly error: Error;
  readonly at: number;
}

interface Refresh {
  readonly done: Promise<void>;
  readonly startedAt: number;
}

/** Token look-ups have a separate turn, so that they cannot use up the turn of a TPP that comes with a new key. */
export type Asker = 'caller' | 'lookUp';

export function isResting(failure: Failure | undefined): failure is Failure {
  return failure !== undefined && isWithin(failure.at, REST_MS);
}

export function isFailing(failure: Failure | undefined): boolean {
  return failure !== undefined && isWithin(failure.at, FAILING_MS);
}

/** Rate-limits the fetches for one question: one at a time, a rest after a failure, and turns for early fetches. */
export class Pace {
  /** Why the latest fetch failed, if it did. */
  failure: Failure | undefined;
  #refresh: Refresh | undefined;
  #begun = 0;
  #ended = 0;
  readonly #turns = { caller: -Infinity, lookUp: -Infinity };

  get refresh(): Refresh | undefined {
    return this.#refresh;
  }

  /** Runs `task`, unless a refresh is under way. */
  start(task: () => Promise<void>): Refresh {
    this.#refresh ??= {
      startedAt: Date.now(),
      done: task().finally(() => {
        this.#refresh = undefined;
      }),
    };
    return this.#refresh;
  }

  /** Runs a fetch, which resolves to its error if it failed, and records the outcome. */
  async record(fetch: () => Promise<Error | undefined>): Promise<void> {
    this.#begun++;
    const error = await fetch();
    this.failure = error && { error, at: Date.now() };
    this.#ended++;
  }

  /** Returns a function that tells whether a whole fetch has run, start to end, since `watch` was called. */
  watch(): () => boolean {
    const begun = this.#begun;
    return () => this.#ended > begun;
  }

  hasTurn(asker: Asker): boolean {
    return !isWithin(this.#turns[asker], TURN_MS);
  }

  takeTurn(asker: Asker): void {
    this.#turns[asker] = Date.now();
  }
}
