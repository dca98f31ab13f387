import { type Refusal, unavailable } from '../domain/refusal.ts';
import { isObject, printable } from '../text.ts';

/** A store command that takes longer than this fails as `unreachable`. */
export const TIMEOUT_MS = 2000;
/** A change must end this long before the timeout, so that the store can write to disk and its reply can arrive. */
export const REPLY_MS = 300;

/** An outage: the store is down, cut off, starting, failing over or too slow. It may pass by itself. */
export function unreachable(cause: unknown): Refusal {
  return unavailable("The bank's store cannot be reached", cause);
}

/** Any other error, such as a missing permission or a full disk. The cause tells the bank what to mend. */
export function storeError(cause: unknown): Refusal {
  return unavailable("The bank's store gave an error", cause);
}

/** Node's codes for network errors. Only these show that the failure of a host's adapter is an outage. */
const CUT_OFF = /^(ECONN|EHOST|ENET|ENOTFOUND|EAI_AGAIN|EPIPE|ETIMEDOUT)/;

/** Turns a failure of the host's adapter into a 503, unless it is an error that the host means callers to see. */
export async function reaching<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const { expose, code } = isObject(error) ? error : { expose: false, code: '' };
    if (expose === true) throw error;
    throw CUT_OFF.test(String(code)) ? unreachable(error) : storeError(error);
  }
}

/** A fault in the store's set-up, which only the bank can mend. `problem` says how. */
export function notSetUp(problem: string): Refusal {
  return unavailable("The bank's store is not set up", new Error(problem));
}

/** The refusal of a store that another release has laid out. */
export function newerFormat(system: string, found: string, known: string): Refusal {
  const cause = new Error(
    `${system} holds format ${printable(found, 20)}, and this release knows format ${known}. Upgrade it.`,
  );
  return unavailable("The bank's store has a newer format than this server reads", cause);
}
