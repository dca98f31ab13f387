const NAME = 'oidc-provider-obie-dcr: ';

/** The error that stops start-up. */
export function misconfigured(problem: string): TypeError {
  return new TypeError(NAME + problem);
}

export function warn(message: string): void {
  process.emitWarning(NAME + message);
}

/** The message of such an error or warning, without the package's name. Any other stays as it is. */
export function withoutName(message: string): string {
  return message.startsWith(NAME) ? message.slice(NAME.length) : message;
}
