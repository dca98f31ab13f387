import { type Refusal, unavailable } from '../../domain/refusal.ts';

/** Why a fetch gave no answer. The message is for the bank, and `forCaller` is the part that a TPP may read. */
export class FetchFailure extends Error {
  readonly forCaller: string;

  constructor(forCaller: string, forBank = '', cause?: unknown) {
    super(forCaller + forBank, cause === undefined ? undefined : { cause });
    this.forCaller = forCaller;
  }
}

/** The 503 for a call that has no usable answer. Never reuse the result: `Trail` writes the failed check on it. */
export function outageOf(failure: Error | undefined): Refusal {
  const what = failure instanceof FetchFailure ? failure.forCaller : 'A system that the bank relies on did not answer';
  return unavailable(what, failure);
}
