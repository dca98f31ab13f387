import { readFileSync } from 'node:fs';
import { isObject } from '../src/text.ts';
import { UsageError } from './usage.ts';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'a part of its path is not a folder',
  EEXIST: 'a file is in the way',
  EISDIR: 'it is a folder',
  EACCES: 'you have no permission',
  EPERM: 'you have no permission',
  EROFS: 'the disk is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'your disk quota is used up',
  ENAMETOOLONG: 'its name is too long',
  ELOOP: 'its links go round in a circle',
};

/** Turns a file system error into a readable `UsageError`. Any other error is returned unchanged. */
export function fileError(action: 'read' | 'write', path: string, error: unknown): unknown {
  if (!isObject(error) || typeof error.syscall !== 'string') return error;
  return new UsageError(
    `cannot ${action} ${path}: ${CAUSES[String(error.code)] ?? `the system's code is ${error.code}`}`,
  );
}

export function readInput(path: string): Buffer {
  try {
    return readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}
