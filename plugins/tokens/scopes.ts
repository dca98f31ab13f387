import type { Client, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { anyOf, words } from '../../src/text.ts';
import { redirectable } from '../installation/errors.ts';
import type { Host } from '../installation/host.ts';
import { isTppClient } from '../installation/marks.ts';
import { filterParameter, WITH_REQUEST_OBJECT } from '../installation/parameters.ts';
import { stateOf } from '../installation/request-state.ts';

/** General-purpose libraries add this wherever they want a refresh token. A TPP gets that token without it. */
const OFFLINE = 'offline_access';

/**
 * A TPP gets only the scopes that it registered. A host's client gets a scope that the plugin added only if its `scope`
 * lists it, and any other scope as before.
 */
export function mayHave({ addedScopes }: Host, client: Client, scope: string): boolean {
  const isLimited = isTppClient(client) || addedScopes.includes(scope);
  return !isLimited || (client.scope ?? '').split(' ').includes(scope);
}

export function limitScope(host: Host, client: Client, scope: string): string {
  return scope
    .split(' ')
    .filter((name) => mayHave(host, client, name))
    .join(' ');
}

/** At some endpoints the provider reads its parameters from the body again after the client has authenticated. */
function changeScope({ oidc }: KoaContextWithOIDC, change: (scope: string) => string): void {
  for (const source of [oidc.params, oidc.body]) {
    if (typeof source?.scope === 'string') source.scope = change(source.scope) || undefined;
  }
}

/**
 * Removes the scopes that the plugin added from the request of a host's client that does not list them. Without the
 * plugin, the provider would have ignored them as unknown.
 */
export function dropAddedScopes(host: Host, ctx: KoaContextWithOIDC, client: Client): void {
  if (!isTppClient(client)) changeScope(ctx, (scope) => limitScope(host, client, scope));
}

/** Removes extra spaces. The provider refuses `scope=openid%20`, which TPPs are taught to send. */
export function tidyScope(ctx: KoaContextWithOIDC): void {
  changeScope(ctx, (scope) => words(scope).join(' '));
}

/**
 * Removes the scopes of a lost role from the request, so that the client still gets its other scopes. If it asks for no
 * other, the request stays as it is, and is refused.
 */
export function dropScopes(ctx: KoaContextWithOIDC, had: readonly string[], has: readonly string[]): void {
  changeScope(ctx, (scope) => {
    const left = words(scope).filter((name) => has.includes(name) || !had.includes(name));
    return left.some((name) => has.includes(name)) ? left.join(' ') : scope;
  });
}

function withoutOffline(scope: string): string {
  return words(scope)
    .filter((name) => name !== OFFLINE)
    .join(' ');
}

/** Removes `offline_access` for a client that lacks it. A request for nothing else stays as it is, and is refused. */
export function dropOfflineAccess(ctx: KoaContextWithOIDC, has: readonly string[]): void {
  if (has.includes(OFFLINE)) return;
  const drop = (scope: string): string => (scope.includes(OFFLINE) && withoutOffline(scope)) || scope;
  if (!WITH_REQUEST_OBJECT.includes(ctx.oidc.route)) changeScope(ctx, drop);
  else filterParameter(ctx, 'scope', (scope) => (typeof scope === 'string' ? drop(scope) : scope));
}

/** In a refresh the token's scopes count, and not the client's. A request for `offline_access` alone gets them all. */
export function fitToRefreshToken(ctx: KoaContextWithOIDC, tokenScope: string): void {
  const scopes = words(tokenScope);
  stateOf(ctx).refreshScopes = scopes;
  if (!scopes.includes(OFFLINE)) changeScope(ctx, withoutOffline);
}

/** The provider ignores a scope that it does not know, and would give a TPP a token that is good for nothing. */
export function refuseUselessScope({ oidc }: KoaContextWithOIDC, client: Client): void {
  // An empty scope is `undefined` here, and one that the provider has emptied is ''.
  const asked = oidc.params?.scope;
  if (!isTppClient(client) || typeof asked !== 'string') return;
  const own = words(client.scope ?? '');
  if (words(asked).some((name) => own.includes(name))) return;
  const description = `The request has none of the client's scopes, which are ${anyOf(own)}. Put spaces between several.`;
  throw redirectable(new Refusal(400, 'invalid_scope', description));
}
