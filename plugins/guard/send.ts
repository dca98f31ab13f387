import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';
import { getGlobalDispatcher } from 'undici';
import { MAX_REPLY_BYTES, type Send, sendByFetch } from '../../src/trust/http/api.ts';
import type { Fetch } from '../../src/trust/http/download.ts';

/** Some firewalls refuse a request that has no user agent. This is the one that Node's `fetch` sends. */
const HEADERS = { 'user-agent': 'node', 'accept-encoding': 'identity' };
const FORM_HEADERS = { ...HEADERS, 'content-type': 'application/x-www-form-urlencoded' };
const ENCODING = 'content-encoding';

/** The content codings of an answer, in the order in which they were applied. */
function codingsIn(rawHeaders: readonly (Buffer | string)[]): string[] {
  const codings: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name?.length !== ENCODING.length || String(name).toLowerCase() !== ENCODING) continue;
    const value = String(rawHeaders[index + 1]).toLowerCase();
    codings.push(...(value.match(/gzip|deflate|br/g) ?? []));
  }
  return codings;
}

/** A gateway may compress an answer although the request asked it not to. */
async function decompress(body: Buffer, codings: string[]): Promise<Buffer> {
  let bytes = body;
  for (const coding of codings.toReversed()) {
    const decode = coding === 'br' ? promisify(brotliDecompress) : promisify(unzip);
    bytes = await decode(bytes, { maxOutputLength: MAX_REPLY_BYTES });
  }
  return bytes;
}

/**
 * Makes the call that Node's `fetch` would make, but without web streams, which cost several times as much as the
 * request. It uses the global dispatcher, so the host's proxy or CA still applies. That dispatcher may come from
 * another version of undici, so the handler has the older method names, which undici 5 to 7 all call.
 */
const sendDirectly: Send = (url, { method = 'GET', headers, body, signal }) =>
  new Promise((resolve, reject) => {
    const { origin, pathname, search } = new URL(url);
    const chunks: Buffer[] = [];
    let [status, size] = [0, 0];
    let codings: string[] = [];
    let abort: ((reason: Error) => void) | undefined;
    signal.addEventListener('abort', () => abort?.(signal.reason));
    const request = {
      origin,
      path: pathname + search,
      method,
      headers: { ...headers, ...(body ? FORM_HEADERS : HEADERS) },
      body: body?.toString(),
      // The host's dispatcher may be set to follow redirects, which would take the token elsewhere.
      maxRedirections: 0,
    };
    getGlobalDispatcher().dispatch(request, {
      onConnect(given) {
        abort = given;
        if (signal.aborted) abort(signal.reason);
      },
      onHeaders(given, rawHeaders) {
        status = given;
        codings = codingsIn(rawHeaders);
        return true;
      },
      onData(chunk) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) abort?.(new Error(`it is larger than ${MAX_REPLY_BYTES / 1024} KiB`));
        else chunks.push(chunk);
        return true;
      },
      onComplete() {
        const bytes = Buffer.concat(chunks);
        if (codings.length === 0) resolve({ status, bytes });
        else decompress(bytes, codings).then((plain) => resolve({ status, bytes: plain }), reject);
      },
      onError: reject,
    });
  });

/** Recognises Node's `fetch` by its source. If a later Node changes that source, the guard just calls `fetch`. */
function isNodes(fetch: Fetch): boolean {
  return Function.prototype.toString.call(fetch).includes("require('internal/deps/undici/undici')");
}

/** Uses the option `fetch`, or else a global `fetch` that the host has put in place of Node's, even after start-up. */
export function sender(given: Fetch | undefined): Send {
  if (given) return sendByFetch(given);
  let last: { fetch: Fetch; send: Send } | undefined;
  return (url, request) => {
    const { fetch } = globalThis;
    if (last?.fetch !== fetch) last = { fetch, send: isNodes(fetch) ? sendDirectly : sendByFetch(fetch) };
    return last.send(url, request);
  };
}
