import { Refusal } from '../../src/domain/refusal.ts';
import { setUpFaults, storeError, unreachable } from '../../src/storage/failures.ts';
import { messageOf, printable } from '../../src/text.ts';

/** Redis 6.2 puts the code of an error in a script after words of its own. */
const FROM_REPLICA = /(^|: -?)(READONLY|MASTERDOWN) /;
const PASSING = /(^|: -?)(LOADING|BUSY|READONLY|MASTERDOWN|NOREPLICAS|CLUSTERDOWN|TRYAGAIN|ERR max number) /;
const WRONG_TYPE = /(^|: -?)WRONGTYPE /;

const FOREIGN_KEYS =
  "Redis holds another adapter's keys under redisAdapter's prefix, and they are left as they are. " +
  "Keep that adapter as the provider's and pass redisAdapter as the option store, or give redisAdapter another prefix.";
const notSetUp = setUpFaults();

export const foreignKeys = (): Refusal => notSetUp(FOREIGN_KEYS);

function isReply(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Whether Redis has refused a command for a reason that waiting will not mend. */
export function isLasting(error: unknown): boolean {
  return isReply(error) && !PASSING.test(messageOf(error));
}

export function isFromReplica(error: unknown): boolean {
  return isReply(error) && FROM_REPLICA.test(messageOf(error));
}

export function isWrongType(error: unknown): boolean {
  return isReply(error) && WRONG_TYPE.test(messageOf(error));
}

/**
 * `fault` is the connection's, and says more than a command that got no reply can. An ioredis error carries its command's
 * arguments, secrets among them, so only the start of its message is kept.
 */
export function failure(given: unknown, fault: unknown): Refusal {
  if (given instanceof Refusal) return given;
  if (isWrongType(given)) return foreignKeys();
  const error = isReply(given) ? given : (fault ?? given);
  const reason = printable(messageOf(error).replace(/, with args.*/s, '') || String(Object(error).code), 200);
  const isFault = isLasting(error) || error instanceof TypeError;
  return (isFault ? storeError : unreachable)(new Error(`Redis: ${reason}`));
}
