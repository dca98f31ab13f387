import type Provider from 'oidc-provider';
import type { AccessToken, Client, Configuration, KoaContextWithOIDC, RefreshToken } from 'oidc-provider';
import { isConsentGrant } from '../../src/consents/ids.ts';
import { CONSENT_ENDED, Refusal } from '../../src/domain/refusal.ts';
import { isObject } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import type { TokenSettings } from '../tokens/issuing.ts';
import { requireRefreshable } from './find-consent.ts';
import { type Granted, grantedBy } from './grant.ts';
import { INTENT_CLAIM } from './request.ts';

export const EXPIRY_CLAIM = 'http://openbanking.org.uk/refresh_token_expires_at';
const YEAR = 365.25 * 86_400;

/** The provider has usually loaded the grant already, but not in a grant type that the host wrote. */
async function grantedFor(installation: Installation, grantId: string): Promise<Granted> {
  const loaded = currentContext(installation)?.oidc.grant;
  const granted = grantedBy(loaded?.jti === grantId ? loaded : await installation.provider?.Grant.find(grantId));
  if (!granted || granted.endsAt <= epoch()) throw new Refusal(400, 'invalid_grant', CONSENT_ENDED);
  return granted;
}

function isRefreshable({ longLived }: Granted, client: Client): boolean {
  return longLived && client.grantTypeAllowed('refresh_token');
}

/** The provider's default, which it does not export. The host's clients keep it. */
function rotatesByDefault({ oidc: { client, refreshToken } }: KoaContextWithOIDC): boolean {
  if (client?.clientAuthMethod === 'none' && !refreshToken?.isSenderConstrained()) return true;
  return refreshToken !== undefined && refreshToken.totalLifetime() < YEAR && refreshToken.ttlPercentagePassed() >= 70;
}

/** The token settings for a consent's grant. Any other grant keeps the settings in `base`. */
export function tokenRules(installation: Installation, base: Configuration & TokenSettings): Configuration {
  return {
    async extraTokenClaims(ctx, token) {
      const claims = await base.extraTokenClaims(ctx, token);
      if (!('grantId' in token && isConsentGrant(token.grantId))) return claims;
      const { consentId } = await grantedFor(installation, token.grantId);
      return isObject(claims) ? { ...claims, [INTENT_CLAIM]: consentId } : claims;
    },
    issueRefreshToken: async (ctx, client, source) =>
      isConsentGrant(source.grantId)
        ? isRefreshable(await grantedFor(installation, source.grantId), client)
        : base.issueRefreshToken(ctx, client, source),
    expiresWithSession: (ctx, source) => !isConsentGrant(source.grantId) && base.expiresWithSession(ctx, source),
    // This is the provider's last hook in a refresh before it changes anything.
    async rotateRefreshToken(ctx) {
      const { grant, refreshToken } = ctx.oidc;
      const granted = grantedBy(grant);
      if (granted) await requireRefreshable(installation.settings, granted.consentId, refreshToken ?? {});
      const own = base.rotateRefreshToken;
      // No rotation by default: a TPP retries a refresh that got no response, and a reused token ends its authorisation.
      return typeof own === 'function' ? own(ctx) : (own ?? (!granted && rotatesByDefault(ctx)));
    },
  };
}

/**
 * Gives a consent's tokens their lifetimes, and its ID tokens their claims. It wraps `save` and `issue`, so that the
 * host's `ttl` and `findAccount`, and the provider's defaults for them, can stay untouched.
 */
export function shapeTokens(installation: Installation, provider: Provider): void {
  function endWithGrant<Token extends AccessToken | RefreshToken>(
    model: Token,
    ownEnd: (token: Token) => number,
  ): void {
    const { save } = model;
    model.save = function (this: Token) {
      if (!isConsentGrant(this.grantId)) return save.call(this);
      return grantedFor(installation, this.grantId).then(({ endsAt }) => {
        const exp = Math.min(this.exp ?? ownEnd(this), endsAt);
        return save.call(Object.assign(this, { exp, expiresIn: exp - epoch() }));
      });
    };
  }
  endWithGrant(provider.AccessToken.prototype, (token) => epoch() + token.expiration);
  endWithGrant(provider.RefreshToken.prototype, () => Infinity);

  const { IdToken } = provider;
  const { issue } = IdToken.prototype;
  IdToken.prototype.issue = function (options) {
    const oidc = options?.use === 'idtoken' ? this.ctx?.oidc : undefined;
    const granted = grantedBy(oidc?.grant);
    if (!granted || oidc?.client !== this.client) return issue.call(this, options);
    this.set(INTENT_CLAIM, granted.consentId);
    // The first ID token comes with the code, and so before the refresh token.
    const hasRefresh = oidc.route === 'token' ? oidc.refreshToken : isRefreshable(granted, this.client);
    if (hasRefresh) this.set(EXPIRY_CLAIM, Math.min(oidc.refreshToken?.exp ?? Infinity, granted.endsAt));
    const lifetime: number = Reflect.get(IdToken, 'expiresIn').call(IdToken, this.ctx, this, this.client);
    return issue.call(this, {
      ...options,
      expiresAt: Math.min(options.expiresAt ?? epoch() + lifetime, granted.endsAt),
    });
  };

  // Open Banking's sample request also asks for the consent's id at the userinfo endpoint.
  provider.use(async (ctx, next) => {
    await next();
    const granted = ctx.oidc?.route === 'userinfo' && ctx.status === 200 && grantedBy(ctx.oidc.grant);
    if (granted && isObject(ctx.body)) ctx.body[INTENT_CLAIM] = granted.consentId;
  });
}
