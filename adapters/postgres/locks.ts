import { hash } from 'node:crypto';
import type { Statement } from './batch.ts';

/** Waits until no other transaction works on that client, software or share of the history. The lock ends with this one. */
export function turn(schema: string, kind: 'client' | 'software' | 'share', name: string): Statement {
  const number = hash('sha256', `${schema} ${kind} ${name}`, 'buffer').readBigInt64BE();
  return ['select pg_advisory_xact_lock($1)', number];
}
