import type { KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import { isObject, type JsonObject, listOf, textOf, words } from '../../src/text.ts';
import { decoded } from '../clients/signed.ts';
import type { Visit } from './page-context.ts';
import { refusal } from './refusals.ts';

export const INTENT_CLAIM = 'openbanking_intent_id';
const LONGEST_LIFE = 3600;

/** An authorization request, from parameters that the provider has checked. */
export interface Request {
  readonly clientId: string;
  readonly consentId: string | undefined;
  readonly scopes: readonly string[];
  readonly resources: readonly string[];
  /** What `claims.id_token` asks of these two. */
  readonly acr: JsonObject;
  readonly sub: JsonObject;
  readonly idTokenHint: string | undefined;
}

export function readRequest({ client_id, claims, scope, resource, id_token_hint }: UnknownObject = {}): Request {
  const asked: unknown = JSON.parse(textOf(claims) ?? '{}');
  function ofIdToken(name: string): JsonObject {
    const claim = isObject(asked) && isObject(asked.id_token) && asked.id_token[name];
    if (isObject(claim)) return claim;
    // The provider checks this in the default of a hook, and without that would fail later.
    if (claim) throw refusal('invalid_request', `claims.id_token.${name} must be an object.`);
    return {};
  }
  return {
    clientId: String(client_id),
    consentId: textOf(ofIdToken(INTENT_CLAIM).value),
    scopes: words(textOf(scope) ?? ''),
    resources: listOf([resource].flat()),
    acr: ofIdToken('acr'),
    sub: ofIdToken('sub'),
    idTokenHint: textOf(id_token_hint),
  };
}

/** The provider puts a client's only `redirect_uri` in `params` by itself, so this reads what was sent. */
function hasUriInObject({ oidc, query }: KoaContextWithOIDC): boolean {
  const jws = decoded(textOf((oidc.body ?? query).request));
  // Of an encrypted object, only the names of its parameters are left.
  return Boolean(jws ? jws.claims.redirect_uri : oidc.trusted?.includes('redirect_uri'));
}

/** Whether the TPP sent a `redirect_uri` anywhere. */
export function namesRedirectUri(ctx: KoaContextWithOIDC): boolean {
  const { body = ctx.query, entities } = ctx.oidc;
  return hasUriInObject(ctx) || Boolean(body.redirect_uri || entities.PushedAuthorizationRequest);
}

/** What the provider's FAPI profile leaves to settings that hold for all clients at once. */
export function requireFapiRequest(ctx: KoaContextWithOIDC): void {
  const { oidc } = ctx;
  // It was checked when it was pushed.
  if (oidc.entities.PushedAuthorizationRequest) return;
  const isPushed = oidc.route === 'pushed_authorization_request';
  if (isPushed && !oidc.params?.code_challenge)
    throw refusal('invalid_request', 'A pushed request must have a code_challenge (PKCE).');
  // `trusted` names the parameters that came in a request object. FAPI 2.0 has a pushed request in its place.
  if (!oidc.trusted && isPushed && oidc.isFapi('2.0')) return;
  if (!oidc.trusted) throw refusal('invalid_request', "Send the parameters in a signed request object, as 'request'.");
  if (!hasUriInObject(ctx)) throw refusal('invalid_request_object', 'The request object must have a redirect_uri.');
}

/** The provider checks this in the default of a hook, which is lost where the host has a hook of its own. */
export function requireShortLife({ nbf, exp }: UnknownObject): void {
  if (typeof nbf !== 'number' || typeof exp !== 'number' || exp <= nbf || exp - nbf > LONGEST_LIFE)
    throw refusal('invalid_request_object', 'The request object must have nbf, and an exp at most an hour later.');
}

/** A pushed request can be opened in two tabs, and gives a code to the first that finishes. */
export async function requireUnusedRequestUri({ provider, interaction }: Visit): Promise<void> {
  const id = textOf(Reflect.get(interaction, 'parJti'));
  const pushed = id && (await provider.PushedAuthorizationRequest.find(id, { ignoreExpiration: true }));
  if (pushed && Reflect.get(pushed, 'consumed')) throw refusal('invalid_request_uri', 'request_uri was already used.');
}
