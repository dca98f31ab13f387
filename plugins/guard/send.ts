import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { request } from 'undici';
import { MAX_REPLY_BYTES, type Send, sendByFetch } from '../../src/trust/http/api-call.ts';
import { type Fetch, readAtMost } from '../../src/trust/http/download.ts';

/** Some firewalls refuse a request that has no user agent. This is the one that Node's `fetch` sends. */
const HEADERS = { 'user-agent': 'node', 'accept-encoding': 'identity' };
const FORM_HEADERS = { ...HEADERS, 'content-type': 'application/x-www-form-urlencoded' };

/** A gateway may compress an answer although the request asked it not to. */
function decompress(body: Buffer, encoding: string | string[] = ''): Buffer {
  const codings: string[] =
    String(encoding)
      .toLowerCase()
      .match(/gzip|deflate|br/g) ?? [];
  return codings.reduceRight(
    (bytes, coding) =>
      (coding === 'br' ? brotliDecompressSync : unzipSync)(bytes, { maxOutputLength: MAX_REPLY_BYTES }),
    body,
  );
}

/**
 * Makes the call that Node's `fetch` would make, but without web streams, which cost several times as much as the
 * request. It uses the global dispatcher, so the host's proxy or CA still applies.
 */
const sendDirectly: Send = async (url, { method = 'GET', headers, body, signal }) => {
  const options = {
    method,
    headers: { ...headers, ...(body ? FORM_HEADERS : HEADERS) },
    body: body?.toString(),
    signal,
    // The host's dispatcher may be set to follow redirects, which would take the token elsewhere.
    maxRedirections: 0,
  };
  const reply = await request(url, options);
  const bytes = await readAtMost(reply.body, MAX_REPLY_BYTES);
  return { status: reply.statusCode, bytes: decompress(bytes, reply.headers['content-encoding']) };
};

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
