import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { MARKER, statementClaims, type Tpp } from '../../domain/client.ts';
import { invalidClient } from '../../domain/refusal.ts';
import { anyOf, isStringList, type JsonObject, listOf, shown, textOf, words } from '../../text.ts';
import { directoriesOf } from '../../trust/keystores/directory.ts';
import type { CheckSettings } from '../settings.ts';
import { type Offer, preferredAlgorithm } from './offer.ts';
import { withinRoles } from './roles.ts';
import { CIBA } from './versions.ts';

/** The bank's current configuration, which may have changed since a client registered. */
export interface Configured {
  readonly settings: CheckSettings;
  readonly offer: Offer;
  /** Every scope that the provider supports. */
  readonly scopes: ReadonlySet<string>;
}

/** A registered method, algorithm or response type that the bank no longer accepts. */
interface Dropped {
  readonly claim: string;
  readonly description: string;
}

/** A stored client, adjusted to the current configuration. */
export interface Served {
  /**
   * What the provider is given. Each dropped value is replaced by a valid stand-in, so that the client can still be
   * looked up, updated and deleted.
   */
  readonly metadata: Tpp;
  /** The stored value of each claim that has a stand-in. */
  readonly registered: JsonObject;
  readonly scopes: readonly string[];
  /** A call that needs one of these must be refused. */
  readonly dropped: readonly Dropped[];
  /** Set if the bank no longer has the client's directory. Every call is then refused, and no token counts. */
  readonly directoryFault: string | undefined;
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

/**
 * The metadata that the plugin sets, and a TPP cannot. The two algorithms would otherwise default to RS256. The
 * provider stores each value only if its feature is on.
 */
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

/**
 * For the marker: the host's defaults that a new client takes, so that it can follow later changes to them.
 * `subject_type` and `sector_identifier_uri` are left out and stay fixed, as each customer's `sub` depends on them.
 */
export function defaultsFor({ defaults }: Offer, metadata: JsonObject): { defaults?: JsonObject } {
  const taken = Object.entries(defaults).filter(
    ([name]) => !(name in metadata) && name !== 'subject_type' && name !== 'sector_identifier_uri',
  );
  return taken.length > 0 ? { defaults: Object.fromEntries(taken) } : {};
}

/** Unsets each value that was a default, so that the provider fills in the current default. Other values stay. */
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

function directoryFaultOf(client: Tpp, { settings }: Configured): string | undefined {
  if (directoriesOf(settings.directories, client).length > 0) return undefined;
  const directory = `the ${client[MARKER].environment} directory of ${shown(statementClaims(client).iss)}`;
  return `The client's statement is from ${directory}, which this bank no longer accepts.`;
}

/** Check 3, for a client that is already registered. */
export function checkDirectory({ directoryFault }: Served): void {
  if (directoryFault) throw invalidClient(`${directoryFault} Register again.`, 'issuer');
}

/** Adjusts a stored client to the current configuration. Every load of a client, a restore and `doctor` use this. */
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
    // The stand-in method needs these to be valid. They are random, so no caller can authenticate with them.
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
  return { metadata, registered, scopes, dropped, directoryFault: directoryFaultOf(client, configured) };
}
