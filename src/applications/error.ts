/** A mistake in a call to `applications` or `history`. The message is for the bank's staff. */
export class ApplicationsError extends Error {}

/** The `revision` of a change is no longer the current one. */
export class Outdated extends ApplicationsError {}
