import { type Refusal, unavailable } from '../domain/refusal.ts';
import { warn } from '../start-up.ts';
import { isObject, printable } from '../text.ts';

/** A store command that takes longer than this fails as `unreachable`. */
export const TIMEOUT_MS = 2000;

/** Gives a store's command its time. `work` can ask whether that has run out, and `failure` words every error. */
export function inTime<T>(
  work: (isOver: () => boolean) => Promise<T>,
  failure: (error: unknown) => Refusal,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let isOver = false;
    const timer = setTimeout(() => {
      isOver = true;
      reject(failure(`no connection or no reply within ${TIMEOUT_MS} ms`));
    }, TIMEOUT_MS);
    work(() => isOver).then(
      (result) => {
        clearTimeout(timer);
        resolve(result);
      },
      (error) => {
        clearTimeout(timer);
        reject(failure(error));
      },
    );
  });
}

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

/** Gives the refusals for faults that only the bank can mend. The first is also a warning, which needs no listener. */
export function setUpFaults(): (problem: string) => Refusal {
  let hasWarned = false;
  return (problem) => {
    if (!hasWarned) warn(problem);
    hasWarned = true;
    return unavailable("The bank's store is not set up", new Error(problem));
  };
}

/** The version of the layout in `docs/stored-format.md`. */
export const FORMAT = 2;

/** The refusal of a store that another release has laid out. While `migrate` is under way, the format is 0. */
export function otherFormat(system: string, found: string): Refusal {
  if (found !== '' && Number(found) < FORMAT) {
    const state = Number(found) === 0 ? 'is partly migrated' : 'has the format of an earlier release';
    const command = 'npx oidc-provider-obie-dcr migrate --options <module>';
    const cause = new Error(`${system} ${state}. Back it up, stop the earlier release, and run ${command}`);
    return unavailable("The bank's store is waiting for the command migrate", cause);
  }
  const cause = new Error(
    `${system} holds format ${printable(found || 'none', 20)}, and this release knows format ${FORMAT}. Upgrade it.`,
  );
  return unavailable("The bank's store has a newer format than this server reads", cause);
}
