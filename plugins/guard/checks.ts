import { invalidToken, Refusal } from '../../src/domain/refusal.ts';
import { anyOf, isObject, type JsonObject, shown, textOf, words } from '../../src/text.ts';
import type { Encoded } from '../../src/trust/certificates/encoded.ts';
import { type CertificateReader, certificateReader } from '../../src/trust/certificates/presented.ts';
import type { GuardedRequest, VerifiedTpp } from './api.ts';
import { introspector } from './introspection.ts';
import type { GuardSettings, Needs } from './settings.ts';

/** RFC 6750 section 2.1, and short enough for the provider to read. */
const BEARER = /^Bearer +([\w.~+/-]{1,8192}={0,8})$/i;
const NEEDS_CUSTOMER = 'This call needs a token that a customer authorised, not a client-credentials one.';

/** The checks of a call, in order. Each step throws a `Refusal`, and no verdict is cached. */
export function checksFor(settings: GuardSettings): (request: GuardedRequest, needs: Needs) => Promise<VerifiedTpp> {
  const reader = certificateReader(settings);
  const introspect = introspector(settings);
  return async (request, needs) => {
    const token = bearerToken(request);
    const certificate = callerCertificate(reader, request);
    checkUnexpired(certificate);
    const answer = await introspect(token);
    checkActive(answer);
    const tpp = registeredTpp(answer, settings);
    checkAccessToken(answer);
    checkEnvironment(answer, settings);
    checkBinding(answer, certificate);
    checkAudience(answer, settings);
    checkConsent(tpp, settings);
    checkRoute(tpp, needs, settings);
    return tpp;
  };
}

function bearerToken({ headers }: GuardedRequest): string {
  const token = BEARER.exec(headers.authorization ?? '')?.[1];
  if (!token) throw invalidToken("Send an access token in the Authorization header, as 'Bearer <token>'.");
  return token;
}

/**
 * The chain is not verified here. The provider verified it when it issued the token, and checks at introspection that
 * the certificate has not been withdrawn since.
 */
function callerCertificate(reader: CertificateReader, request: GuardedRequest): Encoded {
  try {
    return reader.read(request)[0];
  } catch (error) {
    // RFC 8705 section 3.
    throw error instanceof Refusal ? invalidToken(error.error_description) : error;
  }
}

function checkUnexpired({ x509 }: Encoded): void {
  if (Date.parse(x509.validTo) < Date.now()) throw invalidToken('The client certificate has expired.');
}

function checkActive({ active }: JsonObject): void {
  if (!active) throw invalidToken('The token is unknown, has expired or no longer counts.');
}

function registeredTpp(introspection: JsonObject, { environment }: GuardSettings): VerifiedTpp {
  const { client_id, software_id, org_id, software_environment, scope, sub } = introspection;
  const [clientId, softwareId, orgId] = [client_id, software_id, org_id].map(textOf);
  if (!clientId || !softwareId || !orgId || !software_environment)
    throw invalidToken('The token was not issued to a registered TPP.');
  // By RFC 9068, a host may put the client's id in `sub` when there is no customer.
  const subject = sub === clientId ? undefined : textOf(sub);
  const scopes = words(textOf(scope) ?? '');
  const consentId = textOf(introspection.openbanking_intent_id);
  return { clientId, softwareId, orgId, environment, scopes, subject, ...(consentId && { consentId }), introspection };
}

/** The plugin shows no API a TPP's refresh token. An older provider would, and it differs only in having no type. */
function checkAccessToken({ token_type }: JsonObject): void {
  if (textOf(token_type)?.toLowerCase() !== 'bearer')
    throw invalidToken('The token is not a bearer access token. A refresh token works only at the token endpoint.');
}

function checkEnvironment({ software_environment }: JsonObject, { environment }: GuardSettings): void {
  if (software_environment !== environment)
    throw invalidToken(`The token is for ${shown(software_environment)}, and this API is for ${shown(environment)}.`);
}

function checkBinding({ cnf }: JsonObject, { thumbprint }: Encoded): void {
  if (!isObject(cnf) || cnf['x5t#S256'] !== thumbprint)
    throw invalidToken('The token is not bound to this client certificate. Use the certificate that took it.');
}

function checkAudience({ aud }: JsonObject, { audience }: GuardSettings): void {
  const named = [aud ?? []].flat();
  if (audience ? audience.some((name) => named.includes(name)) : named.length === 0) return;
  const needed = audience ? anyOf(audience) : 'a token with none';
  throw invalidToken(`The token's audience is ${shown(aud)}, and this API needs ${needed}.`);
}

function checkConsent({ subject, consentId }: VerifiedTpp, { allowTokensWithoutConsent }: GuardSettings): void {
  if (subject && !consentId && !allowTokensWithoutConsent)
    throw invalidToken("The customer's token names no consent. Ask the customer to authorise a consent.");
}

/** The scopes, and the kind of token, that the route asks for. */
function checkRoute({ scopes, subject }: VerifiedTpp, { scope, customer }: Needs, { errors }: GuardSettings): void {
  const forbidden = (description: string): Refusal => new Refusal(403, 'insufficient_scope', description);
  const lacksCustomer = customer === true && !subject;
  // Open Banking's conformance suite wants 401 for this, whatever scopes the token has.
  if (lacksCustomer && errors === 'open-banking') throw invalidToken(NEEDS_CUSTOMER);
  const missing = scope.find((name) => !scopes.includes(name));
  if (missing) throw forbidden(`The token does not have the scope ${shown(missing)}.`);
  if (lacksCustomer) throw forbidden(NEEDS_CUSTOMER);
  if (customer === false && subject)
    throw forbidden('This call needs a client-credentials token, not one that a customer authorised.');
}
