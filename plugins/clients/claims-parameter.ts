import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Installation } from '../installation/installation.ts';
import { filterParameter, WITH_REQUEST_OBJECT } from '../installation/parameters.ts';

const WITHOUT_BROWSER = ['backchannel_authentication', 'device_authorization'];

/**
 * `findConsent` turns the `claims` parameter on, which the provider can do only for all clients at once. Where the host
 * had it off, this hides it from every request that does not name its consent there.
 */
export function hideClaimsParameter({ settings, config }: Installation, ctx: KoaContextWithOIDC, isTpp: boolean): void {
  if (!settings.findConsent || config.features?.claimsParameter?.enabled) return;
  if ((isTpp ? WITHOUT_BROWSER : WITH_REQUEST_OBJECT).includes(ctx.oidc.route))
    filterParameter(ctx, 'claims', () => undefined);
}
