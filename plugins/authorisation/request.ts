import type { KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import { digestOf } from '../../src/consents/ids.ts';
import { isObject, type JsonObject, listOf, textOf, words } from '../../src/text.ts';
import { decoded } from '../clients/signed.ts';
import type { Installation } from '../installation/installation.ts';
import { refusal } from './refusals.ts';

export const INTENT_CLAIM = 'openbanking_intent_id';
const LONGEST_LIFE = 3600;
const PUSHED_KEPT_FOR = 86_400;

/** The pushed request that a journey came from. `journeyId` is the same on each of that journey's pages. */
export interface PushedRequest {
  readonly id: string;
  readonly journeyId: string;
}

/** An authorization request, from parameters that the provider has checked. */
export interface AuthorizationRequest {
  readonly clientId: string;
  readonly consentId: string | undefined;
  /** Where the request names its consent, for a message. */
  readonly namedIn: string;
  readonly scopes: readonly string[];
  readonly resources: readonly string[];
  /** The request's `claims.id_token.acr` and `claims.id_token.sub`. */
  readonly acr: JsonObject;
  readonly sub: JsonObject;
  readonly idTokenHint: string | undefined;
}

export function readRequest(params: UnknownObject = {}): AuthorizationRequest {
  const { client_id, claims, scope, resource, id_token_hint } = params;
  const asked: unknown = JSON.parse(textOf(claims) ?? '{}');
  function ofIdToken(name: string): JsonObject {
    const claim = isObject(asked) && isObject(asked.id_token) && asked.id_token[name];
    if (isObject(claim)) return claim;
    // The provider checks this only in a default hook, which the host may have replaced. Unchecked, it fails later.
    if (claim) throw refusal('invalid_request', `claims.id_token.${name} must be an object.`);
    return {};
  }
  return {
    clientId: String(client_id),
    consentId: textOf(ofIdToken(INTENT_CLAIM).value),
    namedIn: `claims.id_token.${INTENT_CLAIM}.value`,
    scopes: words(textOf(scope) ?? ''),
    resources: listOf([resource].flat()),
    acr: ofIdToken('acr'),
    sub: ofIdToken('sub'),
    idTokenHint: textOf(id_token_hint),
  };
}

/**
 * Whether the request object has a `redirect_uri`. `params` cannot tell, as the provider fills in a client's only
 * registered URI.
 */
function hasUriInObject({ oidc, query }: KoaContextWithOIDC): boolean {
  const jws = decoded(textOf((oidc.body ?? query).request));
  // An encrypted object cannot be decoded here, but `trusted` lists the names of its parameters.
  return Boolean(jws ? jws.claims.redirect_uri : oidc.trusted?.includes('redirect_uri'));
}

/** Whether the TPP sent a `redirect_uri` anywhere. */
export function namesRedirectUri(ctx: KoaContextWithOIDC): boolean {
  const { body = ctx.query, entities } = ctx.oidc;
  return hasUriInObject(ctx) || Boolean(body.redirect_uri || entities.PushedAuthorizationRequest);
}

/**
 * The FAPI rules that the provider enforces only through global settings, which would affect the host's clients too.
 */
export function requireFapiRequest(ctx: KoaContextWithOIDC): void {
  const { oidc } = ctx;
  // A request that came by `request_uri` was checked when it was pushed.
  if (oidc.entities.PushedAuthorizationRequest) return;
  const isPushed = oidc.route === 'pushed_authorization_request';
  if (isPushed && !oidc.params?.code_challenge)
    throw refusal('invalid_request', 'A pushed request must have a code_challenge (PKCE).');
  // `trusted` lists the parameters that came in a request object. FAPI 2.0 needs no request object in a pushed request.
  if (!oidc.trusted && isPushed && oidc.isFapi('2.0')) return;
  if (!oidc.trusted) throw refusal('invalid_request', "Send the parameters in a signed request object, as 'request'.");
  if (!hasUriInObject(ctx)) throw refusal('invalid_request_object', 'The request object must have a redirect_uri.');
}

/** The provider checks this in its default `assertJwtClaimsAndHeader`, so a host's own hook would lose the check. */
export function requireShortLife({ nbf, exp }: UnknownObject): void {
  if (typeof nbf !== 'number' || typeof exp !== 'number' || exp <= nbf || exp - nbf > LONGEST_LIFE)
    throw refusal('invalid_request_object', 'The request object must have nbf, and an exp at most an hour later.');
}

/** A pushed request can be opened in two tabs, and belongs to the first in which the customer approves. */
export async function claimRequestUri({ store }: Installation, { id, journeyId }: PushedRequest): Promise<void> {
  if ((await store.values.hold(`pushed:${digestOf(id)}`, journeyId, PUSHED_KEPT_FOR)) !== journeyId)
    throw refusal('invalid_request_uri', 'request_uri was already used.');
}
