import type { Answer, Kind } from './answer.ts';

const misdated = new WeakSet<Answer<unknown>>();

/** An answer that was once seen to be dated in the future stays suspect when the clock catches up with it. */
export function isMisdated(answer: Answer<unknown>): boolean {
  if (answer.fetchedAt > Date.now()) misdated.add(answer);
  return misdated.has(answer);
}

/** Whether `next` is the newer by their dates. A date in the future counts for nothing. */
export function seemsNewer<T>(next: Answer<T>, held: Answer<T>): boolean {
  return !isMisdated(next) && (isMisdated(held) || next.fetchedAt >= held.fetchedAt);
}

/**
 * Only a newer yes lifts a no. Any clock of the bank's may be wrong, so a date of ours never shows that a yes is
 * newer. The issuer's own edition does, and so does `follows`: `held` was there before `next` was asked for.
 */
export function replaces<T>(kind: Kind<T>, next: Answer<T>, held: Answer<T>, follows: boolean): boolean {
  const editions = kind.edition ? kind.edition(next.value) - kind.edition(held.value) : 0;
  if (editions !== 0) return editions > 0;
  return follows || (seemsNewer(next, held) && !kind.lifts?.(next.value, held.value));
}

/** The last answer to one question. Time ends its use as a yes, but only another answer takes it away. */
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

  /** The share of its time to live that a usable answer has used, and 1 where there is none. */
  get spent(): number {
    const { usable } = this;
    const life = usable ? this.#kind.liveUntil(usable) - usable.fetchedAt : 0;
    return usable && life > 0 ? (Date.now() - usable.fetchedAt) / life : 1;
  }

  /** Takes an answer that `replaces` the last one, and says whether it did. */
  offer(answer: Answer<T>, size: number, follows: boolean): boolean {
    if (this.#last && !replaces(this.#kind, answer, this.#last, follows)) return false;
    this.#last = answer;
    isMisdated(answer);
    this.#onTaken(size);
    return true;
  }

  /** For an answer that may be the newer, though that cannot be shown: the no of each counts until the next fetch. */
  narrow(other: Answer<T>): void {
    const [last, { lifts, common }] = [this.#last, this.#kind];
    if (!last || !common || !lifts?.(last.value, other.value)) return;
    this.#last = { value: common(last.value, other.value), fetchedAt: Math.max(last.fetchedAt, other.fetchedAt) };
    if (isMisdated(last) || isMisdated(other)) misdated.add(this.#last);
  }
}
