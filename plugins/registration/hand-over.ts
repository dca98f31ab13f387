import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Context, Next } from 'koa';
import { epoch } from '../../src/time.ts';
import { currentContext, type Overrides } from '../installation/installation.ts';
import { stateOf } from '../installation/request-state.ts';
import { findPrePluginToken } from './pre-plugin.ts';

/** Headers that are dropped, as they would make the provider look for the original body or token. */
const REPLACED = /^(?:content-(?:type|length|encoding)|transfer-encoding|dpop)$/;

function swap(ctx: Context, req: IncomingMessage): void {
  ctx.req = req;
  ctx.request.req = req;
  // Koa remembers its parse of the Accept header.
  Reflect.set(ctx.request, 'accept', undefined);
}

/**
 * Lets the provider's built-in registration serve a call that has passed the checks. The provider reads JSON only from
 * `ctx.req`, and warns of a parsed `ctx.request.body`. So `ctx.req` is replaced by a stand-in during the call.
 */
export async function handOver(
  ctx: Context,
  next: Next,
  call: { path: string; token: string; json?: object },
): Promise<void> {
  const original = ctx.req;
  const body = Buffer.from(call.json ? JSON.stringify(call.json) : '');

  const headers: IncomingHttpHeaders = {};
  for (const name in original.headers) if (!REPLACED.test(name)) headers[name] = original.headers[name];
  headers.accept = 'application/json';
  headers.authorization = `Bearer ${call.token}`;
  if (call.json) {
    headers['content-type'] = 'application/json';
    headers['content-length'] = String(body.length);
  }

  // The provider finds Express's mount path by looking for `url` in `originalUrl`.
  const full = 'originalUrl' in original ? String(original.originalUrl) : '';
  const originalUrl = full.slice(0, Math.max(0, full.indexOf(ctx.request.url))) + call.path;
  // The provider reads the body with `iterator`. Every other property comes from the real request.
  const own = { headers, url: call.path, originalUrl, readable: true, readableEncoding: null, iterator: () => [body] };
  swap(ctx, new Proxy(original, { get: (target, name) => Reflect.get(Object.hasOwn(own, name) ? own : target, name) }));
  try {
    await next();
  } finally {
    swap(ctx, original);
  }
}

/**
 * The provider's management routes accept only a registration access token. For a call that the plugin has authorised,
 * this adapter makes one up.
 */
export const registrationTokens: Overrides = (installation, adapter) => ({
  async find(id) {
    const ctx = currentContext(installation);
    const { bearer } = stateOf(ctx);
    if (bearer && id === installation.secret) {
      return {
        kind: 'RegistrationAccessToken',
        jti: 'verified',
        clientId: bearer.stored.payload.client_id,
        iat: epoch(),
      };
    }
    return findPrePluginToken(installation, ctx, id);
  },
  async destroy(id) {
    if (!stateOf(currentContext(installation)).bearer) await adapter.destroy(id);
  },
});
