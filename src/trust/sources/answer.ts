import type { SourceKind } from '../../domain/metrics.ts';
import { type Refusal, unavailable } from '../../domain/refusal.ts';

// This folder caches what outside systems ("sources") say. An answer can allow something (a "yes": a listed
// certificate, a good status, an active licence) or deny it (a "no"). A yes expires. A no does not: only a newer yes
// "lifts" it, so that neither an outage nor a wrong clock can let a refused TPP back in.

/** What a source said: a keystore, a certificate's status or a licence. */
export interface Answer<T> {
  readonly value: T;
  /** When the fetch began, in milliseconds, so that a slow reply cannot stretch the time to live. */
  readonly fetchedAt: number;
}

/** The rules for one kind of answer. Times are in milliseconds since 1970. */
export interface Kind<T> {
  readonly name: SourceKind;
  /** When the answer's time to live ends. */
  liveUntil(answer: Answer<T>): number;
  /** Until when the answer still counts as a yes while the source is down. */
  usableUntil(answer: Answer<T>): number;
  /** For a source that dates its answers, as a CA does: a whole number that is higher for a later answer. */
  edition?(value: T): number;
  /** For a source that does not date them: whether `next` allows anything that `held` denies. */
  lifts?(next: T, held: T): boolean;
  /** Goes with `lifts`: the value that allows only what both allow. */
  common?(one: T, other: T): T;
  /** Parses `Fetched.text`. Without `parse`, answers of this kind are not shared between instances. */
  parse?(text: string, held: T | undefined): T;
}

export interface Fetched<T> {
  readonly value: T;
  /** The form that is written to the store. Its length is the cache entry's size, unless `size` is given. */
  readonly text: string;
  readonly size?: number;
  /** For a status that was read from a cached CRL: when the CRL was fetched, and why its refresh failed. */
  readonly fetchedAt?: number;
  readonly failure?: Error | undefined;
}

export interface Question<T> {
  readonly key: string;
  /** Asks the source, and rejects if it gives no answer. `held` is the last answer, however old. */
  fetch(held: T | undefined): Promise<Fetched<T>>;
  /** Whether every server that `fetch` would try has recently failed, for this question or any other. */
  isFailing?(): boolean;
}

/** What one call requires of an answer, besides being usable. */
export interface Need<T> {
  /** Whether the answer has the key or certificate that the caller came with. */
  has?(answer: Answer<T>): boolean;
  /** Set when a token is being looked up. An outage does not fail such a call, so its wait is cut short. */
  readonly isLookUp?: boolean;
}

/** The result of `Source.ask`. Take a no from `last`, and a yes only from `usable`. Anything else is an outage. */
export interface Finding<T> {
  /** The last answer, whatever its age or date. */
  readonly last: Answer<T> | undefined;
  /** The same answer, while it can be used as a yes. */
  readonly usable: Answer<T> | undefined;
  /** Why the latest fetch failed, if it did. */
  readonly failure: Error | undefined;
}

/** Why a fetch gave no answer. The message is for the bank, and `forCaller` is the part that a TPP may read. */
export class FetchFailure extends Error {
  readonly forCaller: string;

  constructor(forCaller: string, forBank = '', cause?: unknown) {
    super(forCaller + forBank, cause === undefined ? undefined : { cause });
    this.forCaller = forCaller;
  }
}

/** The 503 for a call that has no usable answer. Never reuse the result: `Checklist` writes the failed check on it. */
export function outageOf(failure: Error | undefined): Refusal {
  const what = failure instanceof FetchFailure ? failure.forCaller : 'A system that the bank relies on did not answer';
  return unavailable(what, failure);
}
