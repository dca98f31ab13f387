import type { Context } from 'koa';
import type Provider from 'oidc-provider';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { noteCertificate } from '../src/applications/last-certificate.ts';
import { startMetrics } from '../src/domain/metrics.ts';
import { RETRY_AFTER, unavailable } from '../src/domain/refusal.ts';
import { misconfigured, warn } from '../src/start-up.ts';
import { isObject } from '../src/text.ts';
import { attachAuthorisation } from './authorisation/profile.ts';
import { acceptAliases, guardReplays } from './clients/assertion.ts';
import { guardClients } from './clients/find.ts';
import { reportFault, watchErrors } from './installation/errors.ts';
import type { Installation } from './installation/installation.ts';
import { stateOf } from './installation/request-state.ts';
import { reportCall } from './refusals/report.ts';
import { endpoint } from './registration/endpoint.ts';
import { sendRefusal } from './registration/response.ts';
import { guardAccessTokens } from './tokens/binding.ts';
import { guardSingleUse } from './tokens/ending.ts';

function refuseUnguarded(provider: Provider, ctx: Context): void {
  sendRefusal(ctx, unavailable('The bank cannot check its callers'), undefined);
  reportFault(provider, ctx, misconfigured('Client.find was redefined as not configurable, so no TPP can be checked'));
}

/** The provider's `discovery` setting cannot replace `jwks_uri`. */
function nameKeystore({ settings: { jwksUri } }: Installation, { body }: Context): void {
  if (jwksUri && isObject(body) && body.jwks_uri) body.jwks_uri = jwksUri;
}

/** Warns once if a trusted proxy says that the caller used https, but Koa is not set to trust proxies. */
function plainUrlWarner(): (ctx: Context) => void {
  let hasWarned = false;
  return (ctx) => {
    if (hasWarned || !/^https\b/i.test(ctx.get('x-forwarded-proto')) || ctx.secure) return;
    hasWarned = true;
    warn(
      'a trusted proxy sent X-Forwarded-Proto: https, but provider.proxy is off, so discovery publishes http URLs. ' +
        'Set provider.proxy = true, or app.proxy on a Koa app that mounts the provider',
    );
  };
}

/** Everything that the plugin changes in the provider itself. */
export function attach(installation: Installation, provider: Provider): void {
  installation.provider = provider;
  const keepGuard = guardClients(installation, provider);
  acceptAliases(installation, provider);
  guardReplays(installation, provider);
  guardSingleUse(installation, provider);
  // Both wrap `save`. The later one runs first, so a token has its format before the host's `ttl` is asked about it.
  if (installation.settings.findConsent) attachAuthorisation(installation, provider);
  guardAccessTokens(installation, provider);
  watchErrors(provider);
  startMetrics();
  const warnOfPlainUrls = plainUrlWarner();

  provider.use(async (ctx, next) => {
    const startedAt = performance.now();
    const state = stateOf(ctx);
    state.hasEnded = false;
    if (!keepGuard()) return refuseUnguarded(provider, ctx);
    if (installation.certificates.notice(ctx.req).isFromProxy) warnOfPlainUrls(ctx);
    try {
      await next();
    } finally {
      state.hasEnded = true;
    }
    // Only a request that has reached one of the provider's routes has `oidc`.
    if (ctx.oidc?.provider !== provider) return;
    if (ctx.oidc.route === 'discovery') nameKeystore(installation, ctx);
    if (ctx.status === 503 && !ctx.res.hasHeader('Retry-After')) ctx.set('Retry-After', String(RETRY_AFTER));
    if (state.caller?.chain && ctx.status < 400) noteCertificate(installation, state.caller.stored, state.caller.chain);
    const reporting = reportCall(installation, ctx as KoaContextWithOIDC, startedAt);
    // The provider's getter `ctx.oidc` keeps each request in memory until a full collection, so leave little on it.
    state.caller = undefined;
    state.clients.clear();
    return reporting;
  });
  provider.use(endpoint(installation, provider));
}
