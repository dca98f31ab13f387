// One API under test: a Koa route behind nothing, behind the cheapest possible introspection, or behind the guard.
import Koa, { type Middleware } from 'koa';
import { Agent, Pool, setGlobalDispatcher } from 'undici';
import { type GuardOptions, tokenGuard } from '../plugins/guard/index.ts';
import type { SandboxDirectory } from '../src/testing/index.ts';
import { isObject } from '../src/text.ts';
import { receiveSettings, serve } from './serve.ts';

export interface ApiSettings {
  check: 'none' | 'bare' | 'guard' | 'fetch';
  issuer: string;
  /** The provider's origin. */
  provider: string;
  tls: SandboxDirectory['tls'];
}

const PATH = '/token/introspection';

const { check, issuer, provider, tls } = await receiveSettings<ApiSettings>();
const connect = { ca: tls.ca };
setGlobalDispatcher(new Agent({ connect }));

function bare(): Middleware {
  const pool = new Pool(provider, { connect });
  const authorization = `Basic ${btoa('api:throwaway')}`;
  const headers = { 'content-type': 'application/x-www-form-urlencoded', authorization };
  return async (ctx, next) => {
    const body = `token=${ctx.get('authorization').slice('Bearer '.length)}`;
    const answer = await (await pool.request({ method: 'POST', path: PATH, headers, body })).body.json();
    if (!isObject(answer) || answer.active !== true) ctx.throw(401);
    return next();
  };
}

function guard(more?: Partial<GuardOptions>): Middleware {
  const client = { clientId: 'api', clientSecret: 'throwaway', introspectionUrl: provider + PATH };
  return tokenGuard({ issuer, environment: 'sandbox', ...client, ...more }).koa({ scope: 'accounts', customer: false });
}

const app = new Koa();
if (check === 'bare') app.use(bare());
if (check === 'guard') app.use(guard());
if (check === 'fetch') app.use(guard({ fetch: (url, init) => fetch(url, init) }));
app.use((ctx) => {
  ctx.body = { accounts: [] };
});
await serve(tls, app.callback());
