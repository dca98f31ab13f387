import type { KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import type { Installation } from './installation.ts';

/** The routes at which parameters may come in a request object. */
export const WITH_REQUEST_OBJECT = [
  'authorization',
  'pushed_authorization_request',
  'backchannel_authentication',
  'device_authorization',
];

/**
 * Passes one parameter through `filter` for the rest of a request. The provider reads its parameters again, from the body
 * or from a request object, and has no hook between that and its checks.
 */
export function filterParameter({ oidc }: KoaContextWithOIDC, name: string, filter: (value: unknown) => unknown): void {
  function filtered(params: UnknownObject | undefined): UnknownObject | undefined {
    let value = filter(params?.[name]);
    const set = (next: unknown): void => {
      value = filter(next);
    };
    return params && Object.defineProperty(params, name, { configurable: true, get: () => value, set });
  }
  const applyOtherFilters = Object.getOwnPropertyDescriptor(oidc, 'params')?.set;
  let params = filtered(oidc.params);
  Object.defineProperty(oidc, 'params', {
    configurable: true,
    get: () => params,
    set(next) {
      applyOtherFilters?.(next);
      params = filtered(next);
    },
  });
}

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
