import { isWithin } from '../../time.ts';

/** The pause after a failed fetch. */
const REST_MS = 5000;
/** For this long after a failure, another is likely. After it, the source is asked like any other. */
const FAILING_MS = 60_000;
/** The pause between the fetches that an unknown key or certificate causes. */
const TURN_MS = 30_000;

export interface Failure {
  readonly error: Error;
  readonly at: number;
}

export interface Refresh {
  readonly done: Promise<void>;
  readonly startedAt: number;
}

/** The look-ups of tokens have a turn of their own, so that they use up no caller's. */
export type Asker = 'caller' | 'lookUp';

export function isResting(failure: Failure | undefined): failure is Failure {
  return failure !== undefined && isWithin(failure.at, REST_MS);
}

export function isFailing(failure: Failure | undefined): boolean {
  return failure !== undefined && isWithin(failure.at, FAILING_MS);
}

/** How often one question goes to its source: one refresh at a time, a rest after a failure, and turns. */
export class Pace {
  /** Set while the latest fetch is a failed one. */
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

  /** Counts a fetch, and notes the failure that it gives, or that it gave none. */
  async record(fetch: () => Promise<Error | undefined>): Promise<void> {
    this.#begun++;
    const error = await fetch();
    this.failure = error && { error, at: Date.now() };
    this.#ended++;
  }

  /** Gives a test of whether a fetch has both begun and ended since this call. */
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
