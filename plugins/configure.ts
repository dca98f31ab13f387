import type { Configuration } from 'oidc-provider';
import { servesCustomers } from '../src/options/settings.ts';
import { providerAdapter } from './adapter.ts';
import { withAuthorisation, withoutAuthorisation } from './authorisation/profile.ts';
import { mtlsFeature } from './clients/mtls.ts';
import type { Installation } from './installation/installation.ts';
import { withRegistrationAlias } from './installation/routes.ts';
import { extraClientMetadata, registrationFeatures } from './registration/hooks.ts';
import { revokeGrantPolicy } from './tokens/ending.ts';
import { introspection, revocation } from './tokens/introspection.ts';
import { resourceIndicators, type TokenSettings, tokenSettings } from './tokens/issuing.ts';

/** Everything that the plugin changes in the host's configuration. The host's own object is not touched. */
export function configure(installation: Installation): Configuration {
  const { config, routes, settings } = installation;
  const discovery = withRegistrationAlias(config, routes);
  const configured: Configuration & TokenSettings = {
    ...config,
    ...tokenSettings(installation),
    ...revokeGrantPolicy(installation),
    ...(discovery && { discovery }),
    adapter: providerAdapter(installation),
    routes: { ...config.routes, registration: routes.registration },
    scopes: [...installation.scopes],
    clientAuthMethods: installation.clientAuthMethods,
    enabledJWA: { ...config.enabledJWA, requestObjectSigningAlgValues: installation.requestObjectAlgorithms },
    extraClientMetadata: extraClientMetadata(installation),
    // The provider's types tie some features to others, a link that is lost when the host's are spread and extended.
    features: {
      ...config.features,
      ...registrationFeatures(installation),
      resourceIndicators: resourceIndicators(installation) ?? {},
      introspection: introspection(installation),
      revocation: revocation(installation) ?? {},
      mTLS: mtlsFeature(installation),
      clientCredentials: { ...config.features?.clientCredentials, enabled: true },
      requestObjects: { ...config.features?.requestObjects, enabled: true },
    } as Configuration['features'],
  };
  if (!servesCustomers(settings)) return withoutAuthorisation(configured);
  return settings.findConsent ? withAuthorisation(installation, configured) : configured;
}
