import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { MARKER, statementClaims, type Tpp } from '../../domain/client.ts';
import { anyOf, isStringList, type JsonObject, listOf, shown, textOf, words } from '../../text.ts';
import type { CheckSettings } from '../settings.ts';
import { type Offer, preferredAlgorithm } from './offer.ts';
import { withinRoles } from './roles.ts';
import { CIBA } from './versions.ts';

/** The configuration of today. */
export interface Configured {
  readonly settings: CheckSettings;
  readonly offer: Offer;
  /** All that the provider has. */
  readonly scopes: ReadonlySet<string>;
}

/** A registered method, algorithm or response type that the bank no longer accepts. */
export interface Dropped {
  readonly claim: string;
  readonly description: string;
}

/** A stored client as the configuration of today serves it. */
export interface Served {
  /** Has a stand-in for each dropped value, so that the client can still be looked up, updated and deleted. */
  readonly metadata: Tpp;
  /** The stored values in whose place a stand-in is. */
  readonly registered: JsonObject;
  readonly scopes: readonly string[];
  /** A call that needs one of these must be refused. */
  readonly dropped: readonly Dropped[];
}

export const METHOD = 'token_endpoint_auth_method';
export const ASSERTION_ALGORITHM = 'token_endpoint_auth_signing_alg';

/** What the provider writes into a record where neither the TPP nor the host has said anything. */
const PROVIDERS_DEFAULTS = {
  require_auth_time: false,
  require_pushed_authorization_requests: false,
  require_signed_request_object: false,
  backchannel_logout_session_required: false,
  post_logout_redirect_uris: [],
  authorization_details_types: [],
};

/** What no TPP chooses. The provider stores each only where it has the feature, and otherwise defaults to RS256. */
export function derivedMetadata(offer: Offer, idTokenAlgorithm: string, stored: JsonObject = {}): JsonObject {
  const pick = (name: string, allowed: readonly string[]): JsonObject => ({
    [name]:
      [stored[name], idTokenAlgorithm].find((alg) => allowed.includes(String(alg))) ?? preferredAlgorithm(allowed),
  });
  return {
    tls_client_certificate_bound_access_tokens: true,
    dpop_bound_access_tokens: false,
    ...pick('authorization_signed_response_alg', offer.jarmAlgorithms),
    ...pick('introspection_signed_response_alg', offer.introspectionAlgorithms),
  };
}

/** For the marker: the host's defaults that a new record gets. Two stay for good, as each customer's `sub` follows from them. */
export function defaultsFor({ defaults }: Offer, metadata: JsonObject): { defaults?: JsonObject } {
  const taken = Object.entries(defaults).filter(
    ([name]) => !(name in metadata) && name !== 'subject_type' && name !== 'sector_identifier_uri',
  );
  return taken.length > 0 ? { defaults: Object.fromEntries(taken) } : {};
}

/** Leaves the provider to fill in today's defaults. A value that the host gave this client alone stays. */
function withoutDefaults(client: Tpp): Tpp {
  const metadata = { ...client };
  for (const [name, value] of Object.entries({ ...PROVIDERS_DEFAULTS, ...client[MARKER].defaults })) {
    if (!isDeepStrictEqual(client[name], value)) continue;
    metadata[name] = undefined;
    // The provider adds an `enc` to each encryption algorithm, and refuses one that is left alone.
    if (/encrypt.*_alg$/.test(name)) metadata[name.replace(/alg$/, 'enc')] = undefined;
  }
  return metadata;
}

/** A scope that the provider no longer has would make it refuse the whole client. */
function scopesOf(client: Tpp, { settings, scopes }: Configured): readonly string[] {
  const roles = statementClaims(client).software_roles;
  const known = words(client.scope).filter((scope) => scopes.has(scope));
  return withinRoles(known, isStringList(roles) ? roles : undefined, settings.roleScopes);
}

/** Matches a stored client with the configuration. Every load of a client, a restore and `doctor` go through this. */
export function serve(client: Tpp, configured: Configured): Served {
  const { offer } = configured;
  const metadata = withoutDefaults(client);
  const registered: JsonObject = {};
  const dropped: Dropped[] = [];

  function standIn(values: JsonObject): void {
    for (const claim in values) [metadata[claim], registered[claim]] = [values[claim], client[claim]];
  }
  function drop(claim: string, allowed: readonly string[]): void {
    const description = `The client's ${claim} is ${shown(client[claim])}, and this bank now accepts ${anyOf(allowed)}.`;
    dropped.push({ claim, description });
  }
  function keepWithin(claim: string, allowed: readonly string[], other = preferredAlgorithm(allowed)): string {
    const value = textOf(client[claim]);
    if (value && allowed.includes(value)) return value;
    if (value) drop(claim, allowed);
    standIn({ [claim]: other });
    return String(other);
  }

  if (keepWithin(METHOD, offer.authMethods, offer.authMethods[0]) !== client[METHOD]) {
    // Whatever the stand-in needs to be valid. No caller can match these.
    standIn({ [ASSERTION_ALGORITHM]: undefined, tls_client_auth_subject_dn: `CN=${randomUUID()}` });
    if (String(metadata[METHOD]).startsWith('client_secret_') && !client.client_secret)
      standIn({ client_secret: randomUUID(), client_secret_expires_at: 0 });
  } else if (client[METHOD] === 'private_key_jwt') {
    keepWithin(ASSERTION_ALGORITHM, offer.assertionAlgorithms);
  }
  const idTokenAlgorithm = keepWithin('id_token_signed_response_alg', offer.idTokenAlgorithms);
  keepWithin('request_object_signing_alg', offer.requestObjectAlgorithms);

  const responseTypes = listOf(client.response_types).filter((type) => offer.responseTypes.includes(type));
  if (responseTypes.length === 0 && listOf(client.response_types).length > 0)
    drop('response_types', offer.responseTypes);
  const hasCiba = offer.cibaModes.includes(String(client.backchannel_token_delivery_mode));
  if (hasCiba) keepWithin('backchannel_authentication_request_signing_alg', offer.requestObjectAlgorithms);
  else
    Object.assign(metadata, {
      backchannel_token_delivery_mode: undefined,
      backchannel_authentication_request_signing_alg: undefined,
    });

  const scopes = scopesOf(client, configured);
  Object.assign(metadata, derivedMetadata(offer, idTokenAlgorithm, client), {
    // With no scope at all, the provider would allow every one.
    scope: scopes.join(' ') || 'openid',
    response_types: responseTypes,
    // The provider adds `implicit` again where a response type needs it.
    grant_types: listOf(client.grant_types).filter((type) => type !== 'implicit' && (type !== CIBA || hasCiba)),
  });
  return { metadata, registered, scopes, dropped };
}
