import { Refusal } from '../../src/domain/refusal.ts';
import { storeError, unreachable } from '../../src/storage/failures.ts';
import { messageOf, printable } from '../../src/text.ts';
import { foreignKeys } from './foreign-keys.ts';

/** Redis 6.2 puts the code of an error in a script after words of its own. */
const FROM_REPLICA = /(^|: -?)(READONLY|MASTERDOWN) /;
const PASSING = /(^|: -?)(LATE|LOADING|BUSY|READONLY|MASTERDOWN|NOREPLICAS|CLUSTERDOWN|TRYAGAIN|ERR max number) /;
const WRONG_TYPE = /(^|: -?)WRONGTYPE /;

export function isReply(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Whether Redis has refused a command for a reason that waiting will not mend. */
export function isLasting(error: unknown): boolean {
  return isReply(error) && !PASSING.test(messageOf(error));
}

/** Whether a new connection might do better. The host's own time limits can end a command before ours does. */
export function isCutOff(error: unknown): boolean {
  return isReply(error) ? FROM_REPLICA.test(messageOf(error)) : !(error instanceof Refusal);
}

/** An ioredis error carries its command's arguments, tokens among them, so only the start of its message is kept. */
export function failure(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (isReply(error) && WRONG_TYPE.test(messageOf(error))) return foreignKeys();
  const reason = printable(messageOf(error).replace(/, with args.*/s, ''), 200);
  const isFault = isLasting(error) || error instanceof TypeError;
  return (isFault ? storeError : unreachable)(new Error(`Redis: ${reason}`));
}
