import { getGlobalDispatcher } from 'undici';
import { MAX_REPLY_BYTES, type Send, sendByFetch } from '../../src/trust/sources/api.ts';
import type { Fetch } from '../../src/trust/sources/download.ts';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/**
 * Makes the call that Node's `fetch` would make, without its web streams, which cost several times the request itself.
 * The global dispatcher carries it, so a proxy or a CA that the host has set there still applies. These are the handler
 * methods that every version of undici calls.
 */
const sendDirectly: Send = (url, { method = 'GET', headers, body, signal }) =>
  new Promise((resolve, reject) => {
    const { origin, pathname, search } = new URL(url);
    const chunks: Buffer[] = [];
    let [status, size] = [0, 0];
    let abort: ((reason: Error) => void) | undefined;
    signal.addEventListener('abort', () => abort?.(signal.reason));
    getGlobalDispatcher().dispatch(
      { origin, path: pathname + search, method, headers: { ...headers, ...(body && FORM) }, body: body?.toString() },
      {
        onConnect(given) {
          abort = given;
          if (signal.aborted) abort(signal.reason);
        },
        onHeaders(given) {
          status = given;
          return true;
        },
        onData(chunk) {
          size += chunk.length;
          if (size > MAX_REPLY_BYTES) abort?.(new Error(`it is larger than ${MAX_REPLY_BYTES / 1024} KiB`));
          else chunks.push(chunk);
          return true;
        },
        onComplete: () => resolve({ status, bytes: Buffer.concat(chunks) }),
        onError: reject,
      },
    );
  });

/** Node's `fetch` is a few lines that load its own undici. Where that changes, the guard is slower and still right. */
function isNodes(fetch: Fetch): boolean {
  return String(fetch).includes("require('internal/deps/undici/undici')");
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
