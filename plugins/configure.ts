import type { Configuration } from 'oidc-provider';
import { mtlsFeature } from './hooks/mtls.ts';
import { extraClientMetadata, registrationFeatures } from './hooks/registration.ts';
import { tokenFeatures, tokenSettings } from './hooks/tokens.ts';
import type { Installation } from './installation.ts';
import { withRegistrationAlias } from './routes.ts';
import { viewFactory } from './views.ts';

/** Everything that the plugin changes in the host's configuration. The host's own object is not touched. */
export function configure(installation: Installation): Configuration {
  const { config, routes } = installation;
  const discovery = withRegistrationAlias(config, routes);
  return {
    ...config,
    ...tokenSettings(installation),
    ...(discovery && { discovery }),
    adapter: viewFactory(installation),
    routes: { ...config.routes, registration: routes.registration },
    scopes: [...installation.scopes],
    clientAuthMethods: installation.clientAuthMethods,
    enabledJWA: { ...config.enabledJWA, requestObjectSigningAlgValues: installation.requestObjectAlgorithms },
    extraClientMetadata: extraClientMetadata(installation),
    // The provider's types tie some features to others, a link that is lost when the host's are spread and extended.
    features: {
      ...config.features,
      ...registrationFeatures(installation),
      ...tokenFeatures(installation),
      mTLS: mtlsFeature(installation),
      clientCredentials: { ...config.features?.clientCredentials, enabled: true },
      requestObjects: { ...config.features?.requestObjects, enabled: true },
    } as Configuration['features'],
  };
}
