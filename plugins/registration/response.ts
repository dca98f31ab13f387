import type { Context } from 'koa';
import { VERSIONS } from '../../src/checks/offer/versions.ts';
import type { CheckSettings } from '../../src/checks/settings.ts';
import { MARKER, statementClaims, type Tpp } from '../../src/domain/client.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import { isObject, isStringList, type JsonObject, textOf } from '../../src/text.ts';
import { formatName, parseName } from '../../src/trust/certificates/names.ts';
import { echoInteractionId } from '../installation/interaction-id.ts';
import { stateOf } from '../installation/request-state.ts';

const USER_CODE = 'backchannel_user_code_parameter';

/**
 * The statement's claims are copied into the response, except these: its JWT claims, and names that a TPP would mistake
 * for registered metadata.
 */
const NOT_FLATTENED =
  /^(?:iss|iat|exp|jti|__proto__|jwks|obie_dcr|(?:client|registration|tls_client|token_endpoint|backchannel)_.*)$/;

/** The body of a successful POST, GET or PUT, in the words of the bank's current version. */
function toResponse(client: Tpp, { version }: CheckSettings, claims = statementClaims(client)): JsonObject {
  const { grantTypes, mobileType, subjectPattern } = VERSIONS[version];
  const hasSecret = String(client.token_endpoint_auth_method).startsWith('client_secret_');
  const body: JsonObject = {};
  for (const name in client) {
    const isHidden = name === MARKER || name === USER_CODE || (!hasSecret && name.startsWith('client_secret'));
    if (!isHidden) body[name] = client[name];
  }

  // This also hides `implicit`, which the provider adds for the hybrid flow.
  if (isStringList(body.grant_types)) body.grant_types = body.grant_types.filter((type) => grantTypes.includes(type));
  if (body.application_type === 'native') body.application_type = mobileType;
  if (body.backchannel_token_delivery_mode) body.backchannel_user_code_parameter_supported = client[USER_CODE] === true;
  const subject = body.tls_client_auth_subject_dn;
  if (typeof subject === 'string' && subjectPattern?.test(subject) === false) {
    body.tls_client_auth_subject_dn = formatName(parseName(subject), true);
  }

  for (const name in claims) if (!Object.hasOwn(body, name) && !NOT_FLATTENED.test(name)) body[name] = claims[name];
  return body;
}

/** Sets the headers of every answer, and gives the interaction id. */
export function beginAnswer(ctx: Context): string {
  ctx.set('Cache-Control', 'no-store');
  return echoInteractionId(ctx);
}

export function sendClient(
  ctx: Context,
  status: number,
  client: Tpp,
  settings: Settings,
  registrationToken: string | undefined,
): void {
  const body = toResponse(client, settings, stateOf(ctx).admission?.statement.claims);
  if (!client[MARKER].signed) {
    body.registration_client_uri = ctx.oidc.urlFor('client', { clientId: client.client_id });
    body.registration_access_token = registrationToken;
  }
  ctx.status = status;
  ctx.body = body;
}

/**
 * The provider's error response as a `Refusal`. A 400 of the provider's own counts as a failure of the metadata check.
 */
export function providersRefusal(ctx: Context): Refusal {
  const { refusal } = stateOf(ctx);
  if (refusal) return refusal;
  if (ctx.status < 400 || ctx.status >= 500) return unavailable('The bank could not complete the call');
  const body: JsonObject = isObject(ctx.body) ? ctx.body : {};
  const description = textOf(body.error_description) ?? 'The bank refused the call.';
  const check = ctx.status === 400 ? 'metadata' : undefined;
  return new Refusal(ctx.status, textOf(body.error) ?? 'invalid_request', description, { check });
}

export function sendRefusal(
  ctx: Context,
  refusal: Refusal,
  challenge: { realm: string; hasToken: boolean } | undefined,
): void {
  const { status, error, error_description, retryAfter } = refusal;
  ctx.status = status;
  ctx.body = { error, error_description };
  if (retryAfter) ctx.set('Retry-After', String(retryAfter));
  if (status === 408 && ctx.req.httpVersionMajor === 1) ctx.set('Connection', 'close');
  if (status === 401 && challenge) {
    // RFC 6750 section 3.1: no error code for a call that has no token.
    const code = error === 'invalid_token' && challenge.hasToken ? ', error="invalid_token"' : '';
    ctx.set('WWW-Authenticate', `Bearer realm="${encodeURI(challenge.realm)}"${code}`);
  }
}
