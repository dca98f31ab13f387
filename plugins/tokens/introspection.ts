import type { Configuration } from 'oidc-provider';
import { isStoredTpp } from '../../src/domain/client.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import { claimsOfTpp, isTppClient } from '../installation/marks.ts';
import { asLicensed } from './validity.ts';

type Features = NonNullable<Configuration['features']>;

export function introspection(installation: Installation): Features['introspection'] {
  const host = installation.config.features?.introspection;
  return {
    ...host,
    async allowedPolicy(ctx, client, token) {
      const isOwn = token.clientId === client.clientId;
      if (isTppClient(client) && !isOwn) return false;
      const clientId = token.clientId ?? '';
      const stored = installation.staticClientIds.has(clientId)
        ? undefined
        : await readClient(installation, ctx, clientId);
      if (isStoredTpp(stored)) {
        // An API that checks only `active` and `scope` would take a refresh token for an access token.
        if (!isOwn && token.kind === 'RefreshToken') return false;
        // The provider may now reject the client's metadata, and some of its versions would then throw.
        if (!isOwn && !(await ctx.oidc.provider.Client.find(clientId))) return false;
        // The provider answers with whatever is in `extra`, which a refresh token does not have.
        Object.assign(token, { extra: Object.assign({}, Reflect.get(token, 'extra'), claimsOfTpp(stored.payload)) });
        if (token.kind === 'RefreshToken') {
          const counted = await asLicensed(installation, { scope: token.scope }, stored.payload);
          if (!counted) return false;
          Object.assign(token, counted);
        }
      }
      return host?.allowedPolicy ? host.allowedPolicy(ctx, client, token) : isOwn || client.clientAuthMethod !== 'none';
    },
  };
}

/** The provider's default policy already keeps a client to its own tokens. */
export function revocation({ config }: Installation): Features['revocation'] {
  const host = config.features?.revocation;
  const policy = host?.allowedPolicy;
  if (!policy) return host;
  return {
    ...host,
    async allowedPolicy(ctx, client, token) {
      if (!isTppClient(client) || token.clientId === client.clientId) return policy(ctx, client, token);
      throw new Refusal(400, 'invalid_request', 'A client can revoke only its own tokens.');
    },
  };
}
