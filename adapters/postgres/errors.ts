import { Refusal } from '../../src/domain/refusal.ts';
import { storeError, unreachable } from '../../src/storage/failures.ts';
import { isObject, messageOf, printable, textOf } from '../../src/text.ts';

export const [NOT_ALLOWED, NO_SUCH_TABLE] = ['42501', '42P01'];
/** Errors that may pass by themselves: a lost connection, a shutdown, a time limit, no free connection, or a standby. */
const PASSING = /^(08|57|53300|25006)/;

/** The SQLSTATE of an error from Postgres, or the code of one from the network. */
export function codeOf(error: unknown): string | undefined {
  return isObject(error) ? textOf(error.code) : undefined;
}

/** Only the message is kept: the `detail` of a pg error quotes rows, secrets among them. */
export function failure(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const code = codeOf(error) ?? '';
  const cause = new Error(`Postgres: ${printable(messageOf(error) || code, 200)}`);
  const isFromServer = error instanceof Error && 'severity' in error;
  return (isFromServer && !PASSING.test(code)) || error instanceof TypeError ? storeError(cause) : unreachable(cause);
}
