import { Refusal } from '../../domain/refusal.ts';

/** Several mistakes in one request. The endpoint answers with the first, and `explain` lists them all. */
class Mistakes extends Refusal {
  readonly all: readonly Refusal[];

  constructor(first: Refusal, all: readonly Refusal[]) {
    super(first.status, first.error, first.error_description);
    this.all = all;
  }
}

export function mistakesOf(refusal: Refusal): readonly Refusal[] {
  return refusal instanceof Mistakes ? refusal.all : [refusal];
}

/** Throws the mistakes as one refusal, if there are any. */
export function refuseAll(mistakes: readonly Refusal[]): void {
  const [first, second] = mistakes;
  if (first) throw second ? new Mistakes(first, mistakes) : first;
}

/** Returns each reader's result, in order. A refusal does not stop the other readers: all are thrown together. */
export function readAll<Results extends unknown[]>(...readers: { [N in keyof Results]: () => Results[N] }): Results {
  const mistakes: Refusal[] = [];
  const results = readers.map((read) => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      mistakes.push(...mistakesOf(error));
      return undefined;
    }
  });
  refuseAll(mistakes);
  return results as Results;
}
