import { hash } from 'node:crypto';
import type { Statement } from './batch.ts';

type Kind = 'client' | 'software' | 'firm' | 'share';

function lockOf(schema: string, kind: Kind, name: string): bigint {
  return hash('sha256', `${schema} ${kind} ${name}`, 'buffer').readBigInt64BE();
}

/** An exclusive lock on a client, software, firm or share of the history. It is held until the transaction ends. */
export function turn(schema: string, kind: Kind, name: string): Statement {
  return ['select pg_advisory_xact_lock($1)', lockOf(schema, kind, name)];
}

/** A shared lock. It waits for an exclusive lock, but not for other shared locks. */
export function sharedTurn(schema: string, kind: Kind, name: string): Statement {
  return ['select pg_advisory_xact_lock_shared($1)', lockOf(schema, kind, name)];
}
