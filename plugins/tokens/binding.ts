import type Provider from 'oidc-provider';
import type { AccessToken, Client, ClientCredentials, KoaContextWithOIDC } from 'oidc-provider';
import { currentContext, type Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';

type Token = AccessToken | ClientCredentials;

/**
 * The client of a token. The caller's object is preferred, because it has the scopes that are allowed in this call. A
 * token that the host made may have only a `clientId`.
 */
export function clientOf(installation: Installation, token: Token): Client | Promise<Client | undefined> | undefined {
  const caller = currentContext(installation)?.oidc.client;
  if (caller && caller.clientId === token.clientId && isTppClient(caller)) return caller;
  return token.client ?? installation.provider?.Client.find(token.clientId ?? '');
}

/** A token with no scope can only manage the client. Management looks the token up, so it must be opaque. */
function isForManagement(ctx: KoaContextWithOIDC | undefined): boolean {
  return ctx?.oidc.params?.grant_type === 'client_credentials' && !ctx.oidc.params.scope;
}

/**
 * Makes every access token of a TPP opaque, and binds it to the caller's certificate. This wraps `save` for two
 * reasons: a custom grant may call no other hook before the format is chosen, and a JWT never reaches the adapter.
 */
export function guardAccessTokens(installation: Installation, provider: Provider): void {
  const { settings, tokenCertificates } = installation;

  async function prepare(token: Token): Promise<void> {
    const ctx = currentContext(installation);
    const { resourceServer, aud, clientId } = token;
    if (resourceServer?.accessTokenFormat === 'jwt' && (!settings.keepJwtAccessTokens || isForManagement(ctx))) {
      // The host may share `resourceServer` between clients, so it is not changed.
      const opaque = Object.create(resourceServer, { accessTokenFormat: { value: 'opaque' } });
      if (isTppClient(await clientOf(installation, token))) Object.assign(token, { resourceServer: opaque, aud });
    }

    const { stored, chain } = stateOf(ctx).caller ?? {};
    if (!chain || stored?.payload.client_id !== clientId) return;
    token['x5t#S256'] ||= chain[0].thumbprint;
    return tokenCertificates.keep(chain);
  }

  for (const { prototype } of [provider.AccessToken, provider.ClientCredentials]) {
    const { save } = prototype;
    prototype.save = function (this: Token) {
      return prepare(this).then(() => save.call(this));
    };
  }
}
