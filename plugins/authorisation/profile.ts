import type Provider from 'oidc-provider';
import type { Client, Configuration, FapiProfile, Grant, interactionPolicy, KoaContextWithOIDC } from 'oidc-provider';
import type { Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import type { TokenSettings } from '../tokens/issuing.ts';
import { CA, SCA } from './arguments.ts';
import { checkBackchannel, guardBackchannel, withBackchannelChecks } from './backchannel.ts';
import { refusal } from './refusals.ts';
import { INTENT_CLAIM, namesRedirectUri, requireShortLife } from './request.ts';
import { approvedGrant } from './resume.ts';
import { checkRequest } from './steps.ts';
import { EXPIRY_CLAIM, shapeTokens, tokenRules } from './tokens.ts';

type Features = NonNullable<Configuration['features']>;

/** The provider's hooks for a request also run for the device flow, which stays the host's. */
const ROUTES = new Set(['authorization', 'pushed_authorization_request', 'resume', 'backchannel_authentication']);

function isForConsent(ctx: KoaContextWithOIDC | undefined, client = ctx?.oidc?.client): boolean {
  return ROUTES.has(ctx?.oidc?.route ?? '') && isTppClient(client);
}

/** The provider's default, which it does not export. The host's clients keep it. */
function grantInSession({ oidc }: KoaContextWithOIDC): Promise<Grant | undefined> | undefined {
  const grantId = oidc.result?.consent?.grantId || oidc.session?.grantIdFor(String(oidc.client?.clientId));
  return grantId ? oidc.provider.Grant.find(grantId) : undefined;
}

/**
 * A prompt that sends the customer to the bank's page until the consent is approved. The provider's default policy does
 * that already, but a host's own policy may not, so this is appended to it. It is a plain object because the `Prompt`
 * class is in the host's copy of oidc-provider.
 */
const APPROVAL_PROMPT = {
  name: 'consent',
  requestable: false,
  details: () => ({}),
  checks: [
    {
      reason: 'consent_not_approved',
      description: 'the customer must approve the consent',
      error: 'consent_required',
      check: (ctx: KoaContextWithOIDC) => isForConsent(ctx) && !ctx.oidc.grant?.jti,
      details: () => ({}),
    },
  ],
} as unknown as interactionPolicy.Prompt;

function fapi({ fapi: host }: Features): Features['fapi'] {
  const own = host?.enabled ? host.profile : () => undefined;
  // A profile that is given as a string already applies to every client, TPPs included.
  if (typeof own !== 'function') return host;
  const profile = (ctx: KoaContextWithOIDC, client: Client): FapiProfile | undefined =>
    own(ctx, client) || (isForConsent(ctx, client) ? '1.0 Final' : undefined);
  return { ...host, enabled: true, profile };
}

function requestObjects({ requestObjects: host }: Features): Features['requestObjects'] {
  const own = host?.assertJwtClaimsAndHeader;
  if (!own) return host;
  return {
    ...host,
    async assertJwtClaimsAndHeader(ctx, claims, header, client) {
      if (isForConsent(ctx, client)) requireShortLife(claims);
      await own(ctx, claims, header, client);
    },
  };
}

function refuseTpp(client: Client | undefined): void {
  if (!isTppClient(client)) return;
  throw refusal(
    'unauthorized_client',
    'Customers cannot authorise TPPs at this bank yet. The bank must set the option findConsent, or allowTokensWithoutConsent.',
  );
}

/** For a bank that has said nothing of consents: no request of a TPP's reaches a customer. */
export function withoutAuthorisation(base: Configuration & TokenSettings): Configuration {
  const { extraParams, loadExistingGrant = grantInSession } = base;
  return {
    ...base,
    extraParams: {
      ...extraParams,
      // This runs for authorization, pushed, backchannel and device requests, once the redirect URI is known to be good.
      async scope(ctx, value, client) {
        await extraParams.scope?.(ctx, value, client);
        refuseTpp(client);
      },
    },
    // For a sign-in that began under other settings.
    loadExistingGrant(ctx) {
      refuseTpp(ctx.oidc.client);
      return loadExistingGrant(ctx);
    },
  };
}

/** All that the option `findConsent` changes in a configuration. */
export function withAuthorisation(installation: Installation, base: Configuration & TokenSettings): Configuration {
  const { features = {}, interactions, extraParams, loadExistingGrant = grantInSession } = base;
  return {
    ...base,
    ...tokenRules(installation, base),
    acrValues: [...new Set([...(base.acrValues ?? []), SCA, CA])],
    claims: { ...base.claims, [INTENT_CLAIM]: null, [EXPIRY_CLAIM]: null },
    extraParams: {
      ...extraParams,
      async claims(ctx, value, client) {
        await extraParams.claims?.(ctx, value, client);
        if (!isForConsent(ctx, client)) return;
        if (ctx.oidc.route === 'backchannel_authentication') return checkBackchannel(installation, ctx);
        await checkRequest(installation, ctx);
        // With no customer yet the provider sets no grant, and a policy that has no login prompt needs one.
        ctx.oidc.entity('Grant', new ctx.oidc.provider.Grant({ clientId: client.clientId }));
      },
    },
    loadExistingGrant: (ctx) => (isForConsent(ctx) ? approvedGrant(ctx) : loadExistingGrant(ctx)),
    ...(interactions?.policy && {
      interactions: { ...interactions, policy: [...interactions.policy, APPROVAL_PROMPT] },
    }),
    features: {
      ...features,
      fapi: fapi(features),
      ciba: withBackchannelChecks(installation, features.ciba),
      requestObjects: requestObjects(features),
      // `installation/parameters.ts` keeps it off for other requests, where the host had it off.
      claimsParameter: { ...features.claimsParameter, enabled: true },
    } as Features,
  };
}

/** All that the option `findConsent` changes in the provider itself. */
export function attachAuthorisation(installation: Installation, provider: Provider): void {
  shapeTokens(installation, provider);
  guardBackchannel(installation, provider);

  // FAPI requires a `redirect_uri`. Where the request has none, the provider would send the error to the client's only
  // registered URI. Listeners run first, so this one can prevent that.
  provider.on('authorization.error', (ctx, error) => {
    if (ctx.oidc.route === 'authorization' && isForConsent(ctx) && !namesRedirectUri(ctx)) error.allow_redirect = false;
  });

  // Once `features.fapi` is on, the provider accepts no access token in a query, from any client. If only the plugin
  // turned it on, restore the host's setting.
  const { acceptQueryParamAccessTokens, features } = installation.config;
  if (!acceptQueryParamAccessTokens || features?.fapi?.enabled) return;
  const { prototype } = provider.OIDCContext;
  const { getAccessToken } = prototype;
  prototype.getAccessToken = function (options) {
    return getAccessToken.call(this, { acceptQueryParam: true, ...options });
  };
}
