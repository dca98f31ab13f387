/** A mistake in a call to `applications` or `history`. The message is for the bank's staff. */
export class ApplicationsError extends Error {}

export class MissingStore extends ApplicationsError {}

export function needsStore(what: string): ApplicationsError {
  return new MissingStore(`${what} the option store: this package's redisAdapter, postgresAdapter or memoryAdapter`);
}

/** The `revision` of a change is no longer the current one. */
export class Outdated extends ApplicationsError {}
