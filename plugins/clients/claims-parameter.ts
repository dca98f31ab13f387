import type { KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import type { Installation } from '../installation/installation.ts';

const WITHOUT_BROWSER = ['backchannel_authentication', 'device_authorization'];
const WITH_CLAIMS = [...WITHOUT_BROWSER, 'authorization', 'pushed_authorization_request'];

function withoutClaims(params: UnknownObject | undefined): UnknownObject | undefined {
  return params && Object.defineProperty(params, 'claims', { get: () => undefined, set() {} });
}

/**
 * `findConsent` turns the `claims` parameter on, which the provider can do only for all clients at once. Where the host
 * had it off, this hides it from every request that does not name its consent there. It must stay hidden when the provider reads
 * the parameters again, from the body or from a request object.
 */
export function hideClaimsParameter(
  { settings, config }: Installation,
  { oidc }: KoaContextWithOIDC,
  isTpp: boolean,
): void {
  if (!settings.findConsent || config.features?.claimsParameter?.enabled) return;
  if (!(isTpp ? WITHOUT_BROWSER : WITH_CLAIMS).includes(oidc.route)) return;
  let params = withoutClaims(oidc.params);
  Object.defineProperty(oidc, 'params', {
    configurable: true,
    get: () => params,
    set(next) {
      params = withoutClaims(next);
    },
  });
}
