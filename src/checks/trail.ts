import { type Check, Refusal } from '../domain/refusal.ts';
import type { Statement } from './statement.ts';

/** How far a request got, for the audit trail and for `explain`. */
export class Trail {
  readonly passed = new Set<Check>();
  /** Set once check 4 has verified it. */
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
      // A step that need not wait is not made to: under the provider's async context every promise has a price.
      return result instanceof Promise ? (result.then(pass, fail) as T) : pass(result);
    } catch (error) {
      return fail(error);
    }
  }
}
