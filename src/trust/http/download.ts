import { abortAfter } from '../../time.ts';
import type { Certificate } from '../certificates/certificate.ts';
import { PrivateAddressError } from './addresses.ts';
import { dispatcherFor } from './dispatcher.ts';
import { causeOf, connectionFailed } from './explain.ts';

/** The provider's `fetch` setting. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

interface DownloadOptions {
  maxBytes: number;
  accept: string;
  /** For revocation data, which is signed and by convention served over http. */
  allowHttp?: boolean;
  post?: { type: string; body: Uint8Array<ArrayBuffer> };
}

export type Download = (url: string, options: DownloadOptions) => Promise<Buffer>;

/** Its message completes "it could not be fetched, because", and is safe to show a TPP. */
export class DownloadError extends Error {
  /** The server answered 404 or 410, which is an answer and not an outage. */
  readonly gone: boolean;

  /** The `cause` is what the connection failed with, for the bank's logs. */
  constructor(message: string, { gone = false, cause }: { gone?: boolean; cause?: unknown } = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.gone = gone;
  }
}

// Just inside the five seconds that the docs promise.
const TIME_LIMIT_MS = 4900;
const MAX_REDIRECTS = 3;

export async function readAtMost(body: AsyncIterable<Uint8Array> | null, maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > maxBytes) throw new DownloadError(`it is larger than ${maxBytes / 1024} KiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function toDownloadError(error: unknown): DownloadError {
  if (error instanceof DownloadError) return error;
  const cause = causeOf(error);
  if (cause instanceof PrivateAddressError) return new DownloadError(cause.message);
  return new DownloadError(connectionFailed(cause), { cause });
}

/** Downloads keystores and revocation data, with limits on time and size. A redirect is checked like the first URL. */
export function downloader(fetch: Fetch, allowPrivateAddresses: boolean, ca: readonly Certificate[] = []): Download {
  const needsDispatcher = !allowPrivateAddresses || ca.length > 0;
  const guard: object = needsDispatcher ? { dispatcher: dispatcherFor({ allowPrivateAddresses, ca }) } : {};

  async function follow(
    first: string,
    { maxBytes, accept, allowHttp, post }: DownloadOptions,
    signal: AbortSignal,
  ): Promise<Buffer> {
    let url = URL.parse(first);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (!url || !(url.protocol === 'https:' || (allowHttp && url.protocol === 'http:'))) {
        throw new DownloadError(`it ${redirects ? 'redirects to' : 'has'} a URL that is not https`);
      }
      const response = await fetch(url.href, {
        method: post ? 'POST' : 'GET',
        headers: new Headers({ accept, ...(post && { 'content-type': post.type }) }),
        body: post?.body,
        redirect: 'manual',
        signal,
        ...guard,
      });
      const { status, headers } = response;
      if (status === 200) return readAtMost(response.body, maxBytes);

      response.body?.cancel().catch(() => {});
      const location = [301, 302, 303, 307, 308].includes(status) && headers.get('location');
      if (!location)
        throw new DownloadError(`the server answered ${status}`, { gone: status === 404 || status === 410 });
      url = URL.parse(location, url.href);
    }
    throw new DownloadError(`it redirects more than ${MAX_REDIRECTS} times`);
  }

  const timeout = (): Error => new DownloadError('it did not arrive within 5 seconds');
  return (url, options) =>
    abortAfter(TIME_LIMIT_MS, timeout, (signal) => follow(url, options, signal)).catch((error) => {
      throw toDownloadError(error);
    });
}
