import { type KeyObject, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { decodeText, isObject, type JsonObject } from '../../text.ts';
import { abortAfter, epoch } from '../../time.ts';
import { type Fetch, readAtMost } from './download.ts';
import { callFailed } from './explain.ts';

// Calls to an API that the bank configured, made with the bank's credentials. Never show these errors to a TPP.

export interface ApiRequest {
  readonly method?: 'GET' | 'POST';
  readonly headers?: Record<string, string>;
  readonly body?: URLSearchParams;
  readonly signal: AbortSignal;
}

/** Makes one request. It follows no redirect, which would take the credentials elsewhere. */
export type Send = (url: string, request: ApiRequest) => Promise<{ status: number; bytes: Uint8Array }>;

export interface Reply {
  readonly url: string;
  readonly status: number;
  /** Empty where the answer is not a JSON object. */
  readonly body: JsonObject;
}

/** Leaves time to answer inside the five seconds that the docs promise. */
const TIME_LIMIT_MS = 4500;
export const MAX_REPLY_BYTES = 8 * 1024 * 1024;

/** Puts one time limit on all the requests that `work` makes. `who` names the server in the error. */
export function inTime<T>(who: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const timeout = (): Error => new Error(`${who} did not answer within ${TIME_LIMIT_MS / 1000} seconds`);
  return abortAfter(TIME_LIMIT_MS, timeout, work);
}

export function sendByFetch(fetch: Fetch): Send {
  return async (url, request) => {
    const response = await fetch(url, { ...request, redirect: 'manual' });
    return { status: response.status, bytes: await readAtMost(response.body, MAX_REPLY_BYTES) };
  };
}

function objectIn(bytes: Uint8Array): JsonObject {
  try {
    const body: unknown = JSON.parse(decodeText(bytes));
    return isObject(body) ? body : {};
  } catch {
    return {};
  }
}

export async function callApi(send: Send, url: string, request: ApiRequest): Promise<Reply> {
  try {
    const { status, bytes } = await send(url, request);
    return { url, status, body: objectIn(bytes) };
  } catch (error) {
    throw callFailed(url, error);
  }
}

export interface AssertionKey {
  readonly key: KeyObject;
  readonly alg: string;
  readonly kid?: string | undefined;
}

/** The form fields of a single-use client assertion (RFC 7523), with which the bank authenticates to a server. */
export async function assertionFields(
  clientId: string,
  audience: string,
  { key, alg, kid }: AssertionKey,
): Promise<Record<string, string>> {
  const iat = epoch();
  const claims = { iss: clientId, sub: clientId, aud: audience, jti: randomUUID(), iat, exp: iat + 60 };
  return {
    client_id: clientId,
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await new SignJWT(claims).setProtectedHeader({ alg, kid, typ: 'JWT' }).sign(key),
  };
}
