import type { Answer, Kind } from './answer.ts';

const misdated = new WeakSet<Answer<unknown>>();

/** Whether the answer has ever been seen with a date in the future. It stays suspect after the clock catches up. */
export function isMisdated(answer: Answer<unknown>): boolean {
  if (answer.fetchedAt > Date.now()) misdated.add(answer);
  return misdated.has(answer);
}

/** Whether `next` is at least as new as `held`, going by our own clocks. A date in the future counts as oldest. */
export function seemsNewer<T>(next: Answer<T>, held: Answer<T>): boolean {
  return !isMisdated(next) && (isMisdated(held) || next.fetchedAt >= held.fetchedAt);
}

/**
 * Whether `next` may replace `held`. Any of the bank's clocks may be wrong, so `fetchedAt` alone never lets a yes lift
 * a no. Only two things prove `next` newer: a higher edition from the source, or `follows`, which says that `held` was
 * already known when the fetch of `next` began.
 */
export function replaces<T>(kind: Kind<T>, next: Answer<T>, held: Answer<T>, follows: boolean): boolean {
  const editions = kind.edition ? kind.edition(next.value) - kind.edition(held.value) : 0;
  if (editions !== 0) return editions > 0;
  return follows || (seemsNewer(next, held) && !kind.lifts?.(next.value, held.value));
}

/** The cached answer to one question. In time it stops being `usable`, but it stays `last` until it is replaced. */
export class Held<T> {
  readonly #kind: Kind<T>;
  readonly #onTaken: (size: number) => void;
  #last: Answer<T> | undefined;

  constructor(kind: Kind<T>, onTaken: (size: number) => void) {
    this.#kind = kind;
    this.#onTaken = onTaken;
  }

  get last(): Answer<T> | undefined {
    return this.#last;
  }

  get usable(): Answer<T> | undefined {
    const last = this.#last;
    return last && !isMisdated(last) && Date.now() < this.#kind.usableUntil(last) ? last : undefined;
  }

  /** The fraction of the answer's time to live that has passed, or 1 where no answer is usable. */
  get spent(): number {
    const { usable } = this;
    const life = usable ? this.#kind.liveUntil(usable) - usable.fetchedAt : 0;
    return usable && life > 0 ? (Date.now() - usable.fetchedAt) / life : 1;
  }

  /** Keeps the answer if it `replaces` the last one, and returns whether it did. */
  offer(answer: Answer<T>, size: number, follows: boolean): boolean {
    if (this.#last && !replaces(this.#kind, answer, this.#last, follows)) return false;
    this.#last = answer;
    // Marks a date in the future now, before the clock catches up with it.
    isMisdated(answer);
    this.#onTaken(size);
    return true;
  }

  /** For an answer that may be newer but cannot be proved so: until the next fetch, allow only what both allow. */
  narrow(other: Answer<T>): void {
    const last = this.#last;
    const { lifts, common } = this.#kind;
    if (!last || !common || !lifts?.(last.value, other.value)) return;
    this.#last = { value: common(last.value, other.value), fetchedAt: Math.max(last.fetchedAt, other.fetchedAt) };
    if (isMisdated(last) || isMisdated(other)) misdated.add(this.#last);
  }
}
