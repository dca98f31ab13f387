import type { KoaContextWithOIDC } from 'oidc-provider';
import { invalidClient, Refusal } from '../../src/refusal.ts';
import { verifyTransport } from '../../src/registration/checks/certificate.ts';
import { verifyLicence } from '../../src/registration/checks/licence.ts';
import { verifyListing } from '../../src/registration/checks/listing.ts';
import { ASSERTION_ALGORITHM, METHOD, type Served } from '../../src/registration/metadata/served.ts';
import { withinRoles } from '../../src/registration/roles.ts';
import { Trail } from '../../src/registration/trail.ts';
import type { StoredClient, Tpp } from '../../src/storage/client.ts';
import { epoch } from '../../src/time.ts';
import type { Jws } from '../../src/trust/jws.ts';
import { keystoreOf } from '../../src/trust/keystores/directory.ts';
import { licenseeOf } from '../../src/trust/licences/licences.ts';
import type { Installation } from '../installation/installation.ts';
import { type Named, stateOf } from '../installation/request-state.ts';
import { dropScopes } from '../tokens/scopes.ts';
import { checkLifetime } from './assertion.ts';
import { keySigned, parameter, signedParameter } from './signed.ts';

/** The provider's routes at which a client authenticates. */
export const AUTHENTICATING = new Set([
  'token',
  'pushed_authorization_request',
  'revocation',
  'introspection',
  'backchannel_authentication',
  'device_authorization',
]);

const OWN_CALLS = new Set(['revocation', 'introspection']);

const SUSPENDED = 'The bank has suspended this client. Contact the bank.';

/** Why a call cannot be served, where it needs a method or an algorithm that the bank has dropped. */
function droppedFault(
  { oidc }: KoaContextWithOIDC,
  { metadata, dropped }: Served,
  assertion?: Jws,
): string | undefined {
  // With a token of its own the client can update itself, so such a call needs only a way to authenticate.
  const isOwn = oidc.route === 'token' ? oidc.params?.grant_type === 'client_credentials' : OWN_CALLS.has(oidc.route);
  for (const { claim, description } of dropped) {
    if (claim === METHOD) return `${description} Register again.`;
    if (claim !== ASSERTION_ALGORITHM) {
      if (!isOwn) return `${description} Update the client.`;
    } else if (assertion && assertion.header.alg !== metadata[claim]) {
      return `${description} Sign with '${metadata[claim]}', and update the client.`;
    }
  }
  return undefined;
}

/**
 * What happens to a token request, and to any other in which a TPP authenticates. Gives the scopes that the client may
 * have in it. The provider then verifies the credentials with the keystore's keys, and `replays.ts` uses up the `jti`.
 */
export async function checkCaller(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  stored: StoredClient<Tpp>,
  served: Served,
): Promise<readonly string[]> {
  const { trust, certificates, settings } = installation;
  const assertion = signedParameter(ctx, 'client_assertion');
  const signed = keySigned(assertion, signedParameter(ctx, 'request'));
  const caller: Named = { stored, assertion };
  stateOf(ctx).caller = caller;
  const trail = new Trail();

  const chain = await trail.run('certificate', () => verifyTransport(trust, certificates.read(ctx.req), epoch()));
  const address = keystoreOf(settings.directories, stored.payload);
  try {
    caller.keystore = await trail.run('listing', () => verifyListing(trust, address, chain[0], signed));
    caller.chain = chain;
  } catch (error) {
    // A suspended client need not try again, whatever its keystore says.
    if (!stored.suspended) throw error;
  }
  if (stored.suspended) throw Object.assign(invalidClient(SUSPENDED), { check: 'policy' });
  const licence = settings.licence && (await trail.run('policy', () => verifyLicence(trust, stored.payload)));
  const fault = droppedFault(ctx, served, assertion);
  if (fault) throw Object.assign(invalidClient(fault), { check: 'metadata' });
  if (assertion) trail.run('claims', () => checkLifetime(assertion, installation, epoch()));

  const byCertificate = withinRoles(served.scopes, chain[0].psd2Roles, settings.roleScopes);
  const byLicence = withinRoles(byCertificate, licence?.roles, settings.roleScopes);
  if (licence?.roles) dropScopes(ctx, byCertificate, byLicence);
  return byLicence;
}

/**
 * What happens when a customer's browser names a TPP, before the bank's pages and again after them. It brings no
 * certificate, so it is told no reason for a lost licence. It may bring a request object that the client signed.
 */
export async function checkAuthorization(
  { trust, settings }: Installation,
  ctx: KoaContextWithOIDC,
  stored: StoredClient<Tpp>,
  served: Served,
): Promise<readonly string[]> {
  const refuse = (description: string): Refusal => new Refusal(400, 'invalid_client', description);
  const caller: Named = { stored };
  stateOf(ctx).caller = caller;
  if (stored.suspended) throw refuse(SUSPENDED);
  const fault = droppedFault(ctx, served);
  if (fault) throw refuse(fault);

  const address = keystoreOf(settings.directories, stored.payload);
  const needsKeys = Boolean(parameter(ctx, 'request') || ctx.oidc.params?.request_uri);
  const [licence, keystore] = await Promise.all([
    trust.licences.current(licenseeOf(stored.payload)),
    needsKeys
      ? trust.keystores.get(address, { signed: keySigned(signedParameter(ctx, 'request')) })
      : trust.keystores.lookUp(address),
  ]);
  if (!licence.active || keystore?.gone) throw refuse('The software or its organisation is no longer authorised.');
  if (needsKeys) caller.keystore = keystore;

  const scopes = withinRoles(served.scopes, licence.roles, settings.roleScopes);
  if (licence.roles) dropScopes(ctx, served.scopes, scopes);
  return scopes;
}
