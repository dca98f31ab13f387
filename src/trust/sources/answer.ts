import type { SourceKind } from '../../domain/metrics.ts';

/** What an outside system said: a keystore, a certificate's status or a licence. */
export interface Answer<T> {
  readonly value: T;
  /** When the fetch began, in milliseconds, so that a slow reply cannot stretch the time to live. */
  readonly fetchedAt: number;
}

/** The rules for one kind of answer. Times are in milliseconds since 1970. */
export interface Kind<T> {
  readonly name: SourceKind;
  /** The end of its time to live. */
  liveUntil(answer: Answer<T>): number;
  /** The end of its use as a yes in an outage. A no has no end. */
  usableUntil(answer: Answer<T>): number;
  /** Where the issuer dates its answers: a whole number that is higher for a later one. */
  edition?(value: T): number;
  /** Where it does not: whether `next` says yes to anything that `held` says no to. */
  lifts?(next: T, held: T): boolean;
  /** With `lifts`: the value that says yes only where both do. */
  common?(one: T, other: T): T;
  /** Reads the `text` of a `Fetched`. A kind without this is not shared between instances. */
  parse?(text: string, held: T | undefined): T;
}

export interface Fetched<T> {
  readonly value: T;
  /** What is shared. Its length also stands for the memory that the value takes, unless `size` is given. */
  readonly text: string;
  readonly size?: number;
  /** For a value that was drawn from another held answer: that one's time, and why it could not be renewed. */
  readonly fetchedAt?: number;
  readonly failure?: Error | undefined;
}

export interface Question<T> {
  readonly key: string;
  /** `held` is the last answer, however old. Rejects with the reason why there is no new one. */
  fetch(held: T | undefined): Promise<Fetched<T>>;
  /** Whether it would go only to servers that have just failed to answer other questions. */
  isFailing?(): boolean;
}

/** What one call asks beyond a usable answer. */
export interface Need<T> {
  /** Whether the answer has the key or certificate that the caller came with. */
  has?(answer: Answer<T>): boolean;
  /** The look-up of a token, which passes in an outage and so must not wait long. */
  readonly isLookUp?: boolean;
}

/** Take a no from `last`, and a yes from `usable` alone. With neither, there is an outage. */
export interface Finding<T> {
  /** The last answer, whatever its age or date. */
  readonly last: Answer<T> | undefined;
  /** The same answer, while it can be used as a yes. */
  readonly usable: Answer<T> | undefined;
  /** Set while the latest fetch is a failed one. */
  readonly failure: Error | undefined;
}
