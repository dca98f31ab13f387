import { isObject, type JsonObject, messageOf, printable, textOf } from '../../text.ts';

// The words for a request that has failed.

/** `fetch` says only "fetch failed", and has the connection's error as the cause. */
export function causeOf(error: unknown): unknown {
  return isObject(error) && isObject(error.cause) ? error.cause : error;
}

/** For a TPP, who is given only the code: the message may name a proxy or an address inside the bank. */
export function connectionFailed(cause: unknown): string {
  const code = isObject(cause) && typeof cause.code === 'string' ? ` (${printable(cause.code, 60)})` : '';
  return `the connection failed${code}`;
}

/** For the bank alone. */
export function callFailed(url: string, error: unknown): Error {
  const cause = causeOf(error);
  const why = messageOf(cause) || String(isObject(cause) && cause.code);
  return new Error(`the call to ${url} failed: ${printable(why, 300)}`, { cause });
}

/** Describes an error reply: its status, and the message of an OAuth or SCIM error body. */
export function describeReply({ url, status, body }: { url: string; status: number; body: JsonObject }): string {
  const said = [body.error, body.error_description, body.detail].flatMap((part) => textOf(part) ?? []).join(': ');
  return `${url} answered ${status}${said && ` (${printable(said, 300)})`}`;
}
