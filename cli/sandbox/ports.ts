import { isObject } from '../../src/text.ts';
import { KEPT_FILE } from './state/folder.ts';

export function portOf(url: string): number {
  return Number(new URL(url).port || (url.startsWith('https') ? 443 : 80));
}

/** Turns a `listen` error into a readable one. Any other error is returned unchanged. */
export function portError(error: unknown, chosen: number | undefined): unknown {
  if (!isObject(error) || error.syscall !== 'listen') return error;
  const cause = error.code === 'EADDRINUSE' ? 'is in use' : 'is not open to this user';
  return new Error(
    error.port === chosen
      ? `port ${chosen} ${cause}. Choose another with --port`
      : `port ${error.port} ${cause}, and --keep needs it. Stop the sandbox or program that has it, or delete ${KEPT_FILE} to start a new sandbox`,
  );
}
