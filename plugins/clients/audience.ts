import type Provider from 'oidc-provider';
import { isObject, textOf } from '../../src/text.ts';
import type { Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';

/**
 * As an assertion's `aud`, the provider takes its issuer, and its endpoints on the host that the request named. With mTLS
 * aliases, discovery gives each endpoint at two addresses, and a proxy may hide which was called. A TPP may name either.
 */
export function acceptAliases({ config }: Installation, provider: Provider): void {
  const aliases = config.discovery?.mtls_endpoint_aliases;
  if (!isObject(aliases)) return;
  const { prototype } = provider.OIDCContext;
  const { clientJwtAuthExpectedAudience: byProvider } = prototype;
  prototype.clientJwtAuthExpectedAudience = function () {
    const accepted = byProvider.call(this);
    if (!isTppClient(this.client)) return accepted;
    const urls = ['token', this.route].flatMap((route) => {
      const alias = textOf(aliases[`${route}_endpoint`]);
      return alias ? [alias, provider.urlFor(route)] : [];
    });
    return new Set([...accepted, ...urls]);
  };
}
