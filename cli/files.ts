import { readFileSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { isObject } from '../src/text.ts';
import { UsageError } from './usage.ts';

/** Turns a file system error into a readable `UsageError`. Any other error is returned unchanged. */
export function fileError(action: 'read' | 'write', path: string, error: unknown): unknown {
  if (!isObject(error) || typeof error.syscall !== 'string') return error;
  const [, cause = error.code] = getSystemErrorMap().get(Number(error.errno)) ?? [];
  return new UsageError(`cannot ${action} ${path}: ${cause}`);
}

export function readInput(path: string): Buffer {
  try {
    return readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}
