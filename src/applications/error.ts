/** A call that cannot work as it was made. The message is for the bank's staff. */
export class ApplicationsError extends Error {}

export class MissingStore extends ApplicationsError {}

export function needsStore(what: string): ApplicationsError {
  return new MissingStore(`${what} the option store: this package's redisAdapter, postgresAdapter or memoryAdapter`);
}

/** A change that was meant for a state which has been replaced since. */
export class Outdated extends ApplicationsError {}
