import { hash } from 'node:crypto';
import type { Statement } from './batch.ts';

type Kind = 'client' | 'software' | 'firm' | 'share';

function lockOf(schema: string, kind: Kind, name: string): bigint {
  return hash('sha256', `${schema} ${kind} ${name}`, 'buffer').readBigInt64BE();
}

/** Waits until no other transaction works on that client, software, firm or share of the history. The lock ends with this one. */
export function turn(schema: string, kind: Kind, name: string): Statement {
  return ['select pg_advisory_xact_lock($1)', lockOf(schema, kind, name)];
}

/** Waits only for a `turn`, and not for other shared ones. */
export function sharedTurn(schema: string, kind: Kind, name: string): Statement {
  return ['select pg_advisory_xact_lock_shared($1)', lockOf(schema, kind, name)];
}
