import type { ClientAuthMethod, Configuration, SigningAlgorithm } from 'oidc-provider';
import { fullOffer, type Offer, preferredAlgorithm, responseTypeOf } from '../../src/checks/offer/offer.ts';
import { allRoleScopes } from '../../src/checks/offer/roles.ts';
import { CIBA } from '../../src/checks/offer/versions.ts';
import type { Settings } from '../../src/options/settings.ts';
import { misconfigured } from '../../src/start-up.ts';
import { anyOf, type JsonObject } from '../../src/text.ts';

/** oidc-provider's defaults that the plugin reads or extends. It does not export them; a test compares. */
const DEFAULT_CLOCK_TOLERANCE = 15;
const DEFAULT_SCOPES = ['openid', 'offline_access'];
const DEFAULT_AUTH_METHODS: ClientAuthMethod[] = [
  'client_secret_basic',
  'client_secret_jwt',
  'client_secret_post',
  'private_key_jwt',
  'none',
];
const DEFAULT_REQUEST_OBJECT_ALGORITHMS: SigningAlgorithm[] = ['HS256', 'RS256', 'PS256', 'ES256', 'Ed25519', 'EdDSA'];

/** What the host's configuration allows, and the lists as the plugin leaves them. */
export interface Host {
  readonly offer: Offer;
  readonly scopes: ReadonlySet<string>;
  /** The role scopes that the host did not have. */
  readonly addedScopes: readonly string[];
  readonly clientAuthMethods: readonly ClientAuthMethod[];
  readonly requestObjectAlgorithms: readonly SigningAlgorithm[];
  readonly staticClientIds: ReadonlySet<string>;
  readonly clockTolerance: number;
}

/** The values that the host's list allows. With no list, the provider's default applies, which allows all of them. */
function within(values: readonly string[], list: Iterable<string> | undefined): string[] {
  return values.filter((value) => !list || [...list].includes(value));
}

/** Of the algorithms that Open Banking knows, those that the host has a signing key for. */
function keyAlgorithms({ jwks }: Configuration): string[] {
  // With no `jwks` the provider uses a development key, which is for RS256 alone.
  if (!jwks) return ['RS256'];
  return (jwks.keys ?? []).flatMap((key) => {
    if (key.use === 'enc' || ('key_ops' in key && key.key_ops && !key.key_ops.includes('sign'))) return [];
    const byType = key.kty === 'RSA' ? ['PS256', 'RS256'] : key.crv === 'P-256' ? ['ES256'] : [];
    return within(byType, key.alg ? [key.alg] : undefined);
  });
}

function defaultsOf({ clientDefaults, features }: Configuration): JsonObject {
  return {
    ...clientDefaults,
    ...(features?.pushedAuthorizationRequests?.requirePushedAuthorizationRequests && {
      require_pushed_authorization_requests: true,
    }),
    ...(features?.requestObjects?.requireSignedRequestObject && { require_signed_request_object: true }),
  };
}

function offerOf(config: Configuration, settings: Settings, scopes: ReadonlySet<string>): Offer {
  const { enabledJWA: jwa, features, clientDefaults, subjectTypes = ['public'] } = config;
  const full = fullOffer(settings);
  const assertionAlgorithms = within(settings.algorithms, jwa?.clientAuthSigningAlgValues);
  const signable = within(settings.algorithms, keyAlgorithms(config));
  const signsWithSecret = within(['HS256'], jwa?.clientAuthSigningAlgValues).length > 0;
  // The provider wants a pairwise CIBA client's keys at its `jwks_uri`, and the plugin hands it the keys themselves.
  const isPairwise = clientDefaults?.subject_type === 'pairwise' || ![...subjectTypes].includes('public');
  const cibaModes =
    features?.ciba?.enabled && !isPairwise ? within(full.cibaModes, features.ciba.deliveryModes ?? ['poll']) : [];

  return {
    authMethods: within(full.authMethods, config.clientAuthMethods).filter(
      (method) =>
        (method !== 'private_key_jwt' || assertionAlgorithms.length > 0) &&
        (method !== 'client_secret_jwt' || signsWithSecret),
    ),
    grantTypes: full.grantTypes.filter((type) => type !== CIBA || cibaModes.length > 0),
    responseTypes: within(full.responseTypes, config.responseTypes?.map(responseTypeOf)),
    idTokenAlgorithms: within(signable, jwa?.idTokenSigningAlgValues),
    requestObjectAlgorithms: within(settings.algorithms, jwa?.requestObjectSigningAlgValues),
    assertionAlgorithms,
    jarmAlgorithms: within(signable, jwa?.authorizationSigningAlgValues),
    introspectionAlgorithms: within(signable, jwa?.introspectionSigningAlgValues),
    cibaModes,
    offlineAccess: scopes.has('offline_access'),
    pairwise: isPairwise,
    defaults: defaultsOf(config),
  };
}

/** The first reason why this host and these options cannot work together. */
function conflict(config: Configuration, settings: Settings, offer: Offer): string | undefined {
  const algorithms = anyOf(settings.algorithms);
  const lost = settings.authMethods.filter((method) => !offer.authMethods.includes(method));
  if (offer.idTokenAlgorithms.length === 0) {
    return `no ID token can be signed with ${algorithms}: put such a key in the provider's jwks, and allow it in enabledJWA.idTokenSigningAlgValues`;
  }
  const mustAllow = (list: string): string => `the provider's enabledJWA.${list} must allow ${algorithms}`;
  const { jwtResponseModes, jwtIntrospection } = config.features ?? {};
  if (offer.requestObjectAlgorithms.length === 0) return mustAllow('requestObjectSigningAlgValues');
  if (jwtResponseModes?.enabled && offer.jarmAlgorithms.length === 0) return mustAllow('authorizationSigningAlgValues');
  if (jwtIntrospection?.enabled && offer.introspectionAlgorithms.length === 0)
    return mustAllow('introspectionSigningAlgValues');
  if (offer.responseTypes.length === 0) return "the provider's responseTypes must have 'code id_token' or 'code'";
  if (offer.authMethods.length === 0 || (lost.length > 0 && settings.explicit.has('authMethods'))) {
    return `the provider's clientAuthMethods and enabledJWA.clientAuthSigningAlgValues do not allow ${anyOf(lost)}: allow it there, or change option authMethods`;
  }
  if (
    config.clientDefaults?.token_endpoint_auth_signing_alg &&
    offer.authMethods.some((method) => method !== 'private_key_jwt')
  ) {
    return "with clientDefaults.token_endpoint_auth_signing_alg the provider refuses every method but private_key_jwt: remove it, or set option authMethods to ['private_key_jwt']";
  }
  if (config.features?.clientIdMetadataDocument?.enabled) {
    return 'features.clientIdMetadataDocument gives anyone a client, with any scope, without the checks: turn it off';
  }
  return undefined;
}

/** The first reason why this host cannot serve a customer's authorisation by Open Banking's profile. */
function profileConflict({ features = {}, extraParams = [] }: Configuration, offer: Offer): string | undefined {
  const mayUseCode =
    features.jwtResponseModes?.enabled || (features.fapi?.enabled && features.fapi.profile !== '1.0 Final');
  if (!offer.responseTypes.includes('code id_token') && !mayUseCode)
    return "option findConsent needs 'code id_token' in the provider's responseTypes, or features.jwtResponseModes: FAPI allows no other flow";
  const extra = Symbol.iterator in extraParams ? [...extraParams] : Object.keys(extraParams);
  if (extra.includes('claims') && !features.claimsParameter?.enabled)
    return "option findConsent needs the standard claims parameter: take 'claims' out of the provider's extraParams, or turn on features.claimsParameter";
  return undefined;
}

/** Reads the host's configuration, and stops start-up where it cannot serve a TPP. */
export function readHost(config: Configuration, settings: Settings): Host {
  const claimScopes = Object.entries(config.claims ?? {}).flatMap(([name, claims]) => (claims ? [name] : []));
  const own = new Set([...(config.scopes ?? DEFAULT_SCOPES), ...claimScopes]);
  const addedScopes = allRoleScopes(settings.roleScopes).filter((scope) => !own.has(scope));
  const scopes = new Set([...own, 'openid', ...addedScopes]);

  const offer = offerOf(config, settings, scopes);
  const problem = conflict(config, settings, offer) ?? (settings.findConsent && profileConflict(config, offer));
  if (problem) throw misconfigured(problem);

  // Open Banking's conformance tool uses the first algorithm that discovery lists, and tls_client_auth if it is there.
  const first = preferredAlgorithm(settings.algorithms) ?? 'PS256';
  const added = settings.authMethods.filter((method) => method === 'tls_client_auth');
  return {
    offer,
    scopes,
    addedScopes,
    clientAuthMethods: [...(config.clientAuthMethods ?? [...DEFAULT_AUTH_METHODS, ...added])],
    requestObjectAlgorithms: config.enabledJWA?.requestObjectSigningAlgValues ?? [
      ...new Set([first, ...DEFAULT_REQUEST_OBJECT_ALGORITHMS]),
    ],
    clockTolerance: config.clockTolerance ?? DEFAULT_CLOCK_TOLERANCE,
    staticClientIds: new Set(config.clients?.map((client) => client.client_id)),
  };
}
