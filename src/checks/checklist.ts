import { type Check, Refusal } from '../domain/refusal.ts';
import type { Statement } from './statement.ts';

/** How far a request got, for the audit trail and for `explain`. */
export class Checklist {
  readonly passed = new Set<Check>();
  /** The statement, once check 4 has verified it. */
  statement: Statement | undefined;

  /** Runs one check, and puts its name on a refusal that has none. */
  run<T>(check: Check, step: () => T): T {
    const pass = <Result>(result: Result): Result => {
      this.passed.add(check);
      return result;
    };
    const fail = (error: unknown): never => {
      if (error instanceof Refusal) error.check ??= check;
      throw error;
    };
    try {
      const result = step();
      // A synchronous step stays synchronous: promises are costly under the provider's `AsyncLocalStorage`.
      return result instanceof Promise ? (result.then(pass, fail) as T) : pass(result);
    } catch (error) {
      return fail(error);
    }
  }
}
