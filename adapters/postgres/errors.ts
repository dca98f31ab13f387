import { Refusal } from '../../src/domain/refusal.ts';
import { storeError, unreachable } from '../../src/storage/failures.ts';
import { isObject, messageOf, printable, textOf } from '../../src/text.ts';

export const [TOO_LATE, NOT_ALLOWED, NO_SUCH_TABLE, LOCKED] = ['22012', '42501', '42P01', '55P03'];
/** Errors that end the connection. PgBouncer reports a lost server in class 08. */
const FATAL = /^(08|25P03|57P|58|XX)/;
/** Errors that may pass by themselves: a time limit, no free connection, or a server that has become a standby. */
const PASSING = new Set([TOO_LATE, '57014', '53300', '25006']);

/** The SQLSTATE of an error from Postgres, or the code of one from the network. */
export function codeOf(error: unknown): string | undefined {
  return isObject(error) ? textOf(error.code) : undefined;
}

/** A prepared statement is unknown, or is there already: a pooler has handed us another session. */
export function isSessionMixUp(error: unknown): boolean {
  return codeOf(error) === '26000' || codeOf(error) === '42P05';
}

/** Whether Postgres refused a statement, so that its transaction is certain to be undone. */
export function isRefusal(error: unknown): boolean {
  return error instanceof Error && 'severity' in error && !FATAL.test(codeOf(error) ?? '');
}

/** Only the message is kept: the `detail` of a pg error quotes rows, tokens among them. */
export function failure(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const code = codeOf(error) ?? '';
  const reason = code === TOO_LATE ? 'the write came too late, and was undone' : messageOf(error);
  const cause = new Error(`Postgres: ${printable(reason || code, 200)}`);
  // Class XX is corruption, and 58 a failing disk.
  const isFault = isRefusal(error) ? !PASSING.has(code) : /^(58|XX)/.test(code) || error instanceof TypeError;
  return isFault ? storeError(cause) : unreachable(cause);
}
