import type { KoaContextWithOIDC, UnknownObject } from 'oidc-provider';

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
