import { decodeText, isObject, type JsonObject, messageOf, printable, textOf } from '../../text.ts';
import { abortAfter } from '../../time.ts';
import { type Fetch, readAtMost } from './download.ts';

// Calls to an API that the bank configured, made with the bank's credentials. Never show these errors to a TPP.

export interface Reply {
  readonly url: string;
  readonly status: number;
  /** Empty where the answer is not a JSON object. */
  readonly body: JsonObject;
}

/** Leaves time to answer inside the five seconds that the docs promise. */
const TIME_LIMIT_MS = 4500;
const MAX_BYTES = 8 * 1024 * 1024;

/** Puts one time limit on all the requests that `work` makes. `who` names the server in the error. */
export function inTime<T>(who: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const timeout = (): Error => new Error(`${who} did not answer within ${TIME_LIMIT_MS / 1000} seconds`);
  return abortAfter(TIME_LIMIT_MS, timeout, work);
}

async function readObject(response: Response): Promise<JsonObject> {
  const bytes = await readAtMost(response, MAX_BYTES);
  try {
    const body: unknown = JSON.parse(decodeText(bytes));
    return isObject(body) ? body : {};
  } catch {
    return {};
  }
}

/** Follows no redirect, which would take the credentials elsewhere. */
export async function callApi(fetch: Fetch, url: string, init: RequestInit): Promise<Reply> {
  try {
    const response = await fetch(url, { ...init, redirect: 'manual' });
    return { url, status: response.status, body: await readObject(response) };
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    const why = messageOf(cause) || String(isObject(cause) && cause.code);
    throw new Error(`the call to ${url} failed: ${printable(why, 300)}`, { cause });
  }
}

/** Describes an error reply: its status, and the message of an OAuth or SCIM error body. */
export function describeReply({ url, status, body }: Reply): string {
  const said = [body.error, body.error_description, body.detail].flatMap((part) => textOf(part) ?? []).join(': ');
  return `${url} answered ${status}${said && ` (${printable(said, 300)})`}`;
}
