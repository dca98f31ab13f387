import type { Refusal } from '../../src/domain/refusal.ts';
import { warn } from '../../src/start-up.ts';
import { notSetUp } from '../../src/storage/failures.ts';

const PROBLEM =
  "Redis holds another adapter's keys under redisAdapter's prefix, and they are left as they are. " +
  "Keep that adapter as the provider's and pass redisAdapter as the option store, or give redisAdapter another prefix.";

let hasWarned = false;

/** Only the bank can mend this, so the first time it is also a process warning, which needs no listener. */
export function foreignKeys(): Refusal {
  if (!hasWarned) warn(PROBLEM);
  hasWarned = true;
  return notSetUp(PROBLEM);
}
