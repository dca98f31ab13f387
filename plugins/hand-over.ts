import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Context, Next } from 'koa';

/** Would make the provider look for another body or another token than the ones that it is given. */
const REPLACED = /^(?:content-(?:type|length|encoding)|transfer-encoding|dpop)$/;

/**
 * Lets the provider's built-in registration serve a call that has passed the checks. It reads JSON from `ctx.req`
 * alone (a parsed `ctx.request.body` makes it warn), so for the length of the call the request is a stand-in.
 */
export async function handOver(
  ctx: Context,
  next: Next,
  call: { path: string; token: string; json?: object },
): Promise<void> {
  const original = ctx.req;
  const body = call.json && Buffer.from(JSON.stringify(call.json));

  const headers: IncomingHttpHeaders = {};
  for (const name in original.headers) if (!REPLACED.test(name)) headers[name] = original.headers[name];
  headers.accept = 'application/json';
  headers.authorization = `Bearer ${call.token}`;
  if (body) Object.assign(headers, { 'content-type': 'application/json', 'content-length': String(body.length) });

  const standIn = new Readable({ read() {} });
  if (body) standIn.push(body);
  standIn.push(null);
  // What Node, Express and the host's middleware have put on the request, without the state of its stream.
  const { socket, method, rawHeaders, httpVersionMajor } = original;
  const added = Object.entries(original).filter(([name]) => !name.startsWith('_') && name !== 'body');
  Object.assign(standIn, Object.fromEntries(added), {
    socket,
    method,
    rawHeaders,
    httpVersionMajor,
    headers,
    url: call.path,
  });
  if ('originalUrl' in original) Object.assign(standIn, { originalUrl: mountPath(ctx) + call.path });

  swap(ctx, standIn as IncomingMessage);
  try {
    await next();
  } finally {
    swap(ctx, original);
  }
}

/** Where Express or Connect mounted the provider, worked out as the provider does. */
function mountPath({ req, request }: Context): string {
  const full = 'originalUrl' in req ? String(req.originalUrl) : '';
  return full.slice(0, Math.max(0, full.indexOf(request.url)));
}

function swap(ctx: Context, req: IncomingMessage): void {
  ctx.req = req;
  // Koa remembers its parse of the Accept header.
  Object.assign(ctx.request, { req, accept: undefined });
}
