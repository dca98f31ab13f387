import type { Client, Configuration, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { isObject, shown, words } from '../../src/text.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { claimsOfClient, isTppClient } from '../installation/marks.ts';
import { clientOf } from './binding.ts';
import { dropAddedScopes, limitScope, mayHave, refuseUselessScope } from './scopes.ts';

type Features = NonNullable<Configuration['features']>;
type Validators = Exclude<NonNullable<Configuration['extraParams']>, Iterable<string>>;

export interface TokenSettings
  extends Required<Pick<Configuration, 'extraTokenClaims' | 'issueRefreshToken' | 'expiresWithSession'>> {
  readonly extraParams: Validators;
}

/** The provider's default rule for refresh tokens, which it does not export. The host's clients keep it. */
function hasOfflineAccess(
  ctx: KoaContextWithOIDC | undefined,
  source: { scopes: Set<string>; aud?: unknown },
): boolean {
  const grant = ctx?.oidc?.entities.Grant;
  return (
    source.aud === undefined &&
    source.scopes.has('offline_access') &&
    (!grant || grant.getOIDCScopeFiltered(['offline_access']) === 'offline_access')
  );
}

/**
 * With `allowUnregisteredRedirectUris`, the provider lets a pushed request name any redirect URI. A TPP must still use
 * a registered URI, because those come from its statement.
 */
function refuseUnregisteredUri({ oidc }: KoaContextWithOIDC, client: Client): void {
  const uri = oidc.params?.redirect_uri;
  if (isTppClient(client) && typeof uri === 'string' && !client.redirectUriAllowed(uri))
    throw new Refusal(
      400,
      'invalid_request',
      "redirect_uri did not match any of the client's registered redirect_uris",
    );
}

/** A validator for `scope` runs on every authorization request, and sees what came inside a request object. */
function extraParams(installation: Installation): Validators {
  const host = installation.config.extraParams ?? [];
  const validators = Symbol.iterator in host ? Object.fromEntries([...host].map((name) => [name, null])) : host;
  return {
    ...validators,
    async scope(ctx, _value, client) {
      refuseUnregisteredUri(ctx, client);
      dropAddedScopes(installation, ctx, client);
      refuseUselessScope(ctx, client);
      const scope = ctx.oidc.params?.scope;
      await validators.scope?.(ctx, typeof scope === 'string' ? scope : undefined, client);
    },
  };
}

export function tokenSettings(installation: Installation): TokenSettings {
  const { config } = installation;
  return {
    extraParams: extraParams(installation),

    async extraTokenClaims(ctx, token) {
      const client = await clientOf(installation, token);
      const request = currentContext(installation);
      if (client && request?.oidc.client === client && request.oidc.params?.grant_type === 'client_credentials')
        refuseUselessScope(request, client);
      const claims = config.extraTokenClaims && (await config.extraTokenClaims(ctx, token));
      // Every access token passes here, including those of the host's custom grants.
      const stray = client && words(token.scope ?? '').find((scope) => !mayHave(installation, client, scope));
      if (stray) throw new Refusal(400, 'invalid_scope', `The client has not registered the scope ${shown(stray)}.`);

      const tpp = claimsOfClient(client);
      return tpp && (claims === undefined || isObject(claims)) ? Object.assign({}, claims, tpp) : claims;
    },

    // Open Banking TPPs ask for neither `offline_access` nor `prompt=consent`.
    issueRefreshToken:
      config.issueRefreshToken ??
      ((ctx, client, source) =>
        client.grantTypeAllowed('refresh_token') && (isTppClient(client) || hasOfflineAccess(ctx, source))),

    expiresWithSession:
      config.expiresWithSession ??
      ((ctx, source) => !isTppClient(source.client ?? ctx?.oidc?.client) && !hasOfflineAccess(ctx, source)),
  };
}

export function resourceIndicators(installation: Installation): Features['resourceIndicators'] {
  const host = installation.config.features?.resourceIndicators;
  const getInfo = host?.getResourceServerInfo;
  if (!getInfo) return host;
  return {
    ...host,
    async getResourceServerInfo(ctx, resource, client) {
      const info = await getInfo(ctx, resource, client);
      if (typeof info?.scope !== 'string') return info;
      const { audience, accessTokenTTL, accessTokenFormat, jwt } = info;
      return { audience, accessTokenTTL, accessTokenFormat, jwt, scope: limitScope(installation, client, info.scope) };
    },
  };
}
