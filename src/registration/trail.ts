import { type Check, Refusal } from '../refusal.ts';
import type { Statement } from './statement.ts';

/** How far a request got, for the audit trail and for `explain`. */
export class Trail {
  readonly passed = new Set<Check>();
  /** Set once check 4 has verified it. */
  statement: Statement | undefined;

  /** Runs one check, and puts its name on a refusal that has none. */
  async run<T>(check: Check, step: () => T | Promise<T>): Promise<T> {
    try {
      const result = await step();
      this.passed.add(check);
      return result;
    } catch (error) {
      if (error instanceof Refusal) error.check ??= check;
      throw error;
    }
  }
}
