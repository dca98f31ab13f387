const NAME = 'oidc-provider-obie-dcr: ';

/** The error that stops start-up. */
export function misconfigured(problem: string): TypeError {
  return new TypeError(NAME + problem);
}

export function warn(message: string): void {
  process.emitWarning(NAME + message);
}

/** Strips the package's name from a message of `misconfigured` or `warn`. Any other message is unchanged. */
export function withoutName(message: string): string {
  return message.startsWith(NAME) ? message.slice(NAME.length) : message;
}
