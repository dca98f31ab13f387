import { VERSIONS } from '../checks/offer/versions.ts';
import type { CheckSettings } from '../checks/settings.ts';
import { MARKER, statementClaims, type Tpp } from '../domain/client.ts';
import { isStringList, type JsonObject } from '../text.ts';
import { formatName, parseName } from '../trust/certificates/names.ts';

const USER_CODE = 'backchannel_user_code_parameter';

/**
 * The statement's claims are copied into the response, except these: its JWT claims, and names that a TPP would mistake
 * for registered metadata.
 */
const NOT_FLATTENED =
  /^(?:iss|iat|exp|jti|__proto__|jwks|obie_dcr|(?:client|registration|tls_client|token_endpoint|backchannel)_.*)$/;

/** The body of a successful POST, GET or PUT, in the words of the bank's current version. */
export function toResponse(client: Tpp, { version }: CheckSettings, claims = statementClaims(client)): JsonObject {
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
