import type { KoaContextWithOIDC } from 'oidc-provider';
import { verifyTransport } from '../../src/checks/certificate.ts';
import { Checklist } from '../../src/checks/checklist.ts';
import { verifyLicence } from '../../src/checks/licence.ts';
import { verifyListing } from '../../src/checks/listing.ts';
import { withinRoles } from '../../src/checks/offer/roles.ts';
import { ASSERTION_ALGORITHM, checkDirectory, METHOD, type Served } from '../../src/checks/offer/served.ts';
import type { StoredClient, Tpp } from '../../src/domain/client.ts';
import { invalidClient, Refusal } from '../../src/domain/refusal.ts';
import { epoch } from '../../src/time.ts';
import type { Jws } from '../../src/trust/jws.ts';
import { keystoreOf } from '../../src/trust/keystores/directory.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';
import { licenseeOf } from '../../src/trust/licences.ts';
import type { Installation } from '../installation/installation.ts';
import { type Caller, stateOf } from '../installation/request-state.ts';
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
/** An authorization request from a suspended TPP ends on the bank's error page, which a customer reads. */
const SUSPENDED_FOR_CUSTOMER =
  'The bank has suspended this app, so it cannot be used with your accounts now. Contact the firm that runs the app.';

/**
 * Whether the call involves no customer. Such a call needs only a working way to authenticate, so that a client with
 * outdated metadata can still get a token and update itself.
 */
function isOwnCall({ oidc }: KoaContextWithOIDC): boolean {
  return oidc.route === 'token' ? oidc.params?.grant_type === 'client_credentials' : OWN_CALLS.has(oidc.route);
}

/** Why a call cannot be served, where it needs a method or an algorithm that the bank has dropped. */
function droppedFault({ metadata, dropped }: Served, isOwn: boolean, assertion?: Jws): string | undefined {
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
 * The checks of a token request, and of any other call in which a TPP authenticates. Returns the scopes that the client
 * may have in this call. The provider then verifies the credentials with the keystore's keys, and `assertion.ts` uses up
 * the `jti`.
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
  const caller: Caller = { stored, assertion };
  stateOf(ctx).caller = caller;
  const checklist = new Checklist();

  const chain = await checklist.run('certificate', () => verifyTransport(trust, certificates.read(ctx.req), epoch()));
  checkDirectory(served);
  const address = keystoreOf(settings.directories, stored.payload);
  try {
    caller.keystore = await checklist.run('listing', () => verifyListing(trust, address, chain[0], signed));
    caller.chain = chain;
  } catch (error) {
    // A suspended client is told of its suspension, whatever is wrong with its keystore.
    if (!stored.suspended) throw error;
  }
  if (stored.suspended) throw invalidClient(SUSPENDED, 'policy');
  const licence = settings.licence && (await checklist.run('policy', () => verifyLicence(trust, stored.payload)));
  const fault = droppedFault(served, isOwnCall(ctx), assertion);
  if (fault) throw invalidClient(fault, 'metadata');
  if (assertion) checklist.run('claims', () => checkLifetime(assertion, installation, epoch()));

  const byCertificate = withinRoles(served.scopes, chain[0].psd2Roles, settings.roleScopes);
  const byLicence = withinRoles(byCertificate, licence?.roles, settings.roleScopes);
  if (licence?.roles) dropScopes(ctx, byCertificate, byLicence);
  return byLicence;
}

/**
 * Checks that customers can authorise the client now, and returns the scopes that it may have. A browser brings no
 * certificate, so the refusal does not say why a licence was lost. Pass `signed` to wait for the keystore, which is
 * needed to verify a request object.
 */
export async function checkStanding(
  { trust, settings }: Installation,
  stored: StoredClient<Tpp>,
  served: Served,
  signed?: Jws[],
): Promise<{ scopes: readonly string[]; keystore: Keystore | undefined }> {
  const refuse = (description: string): Refusal => new Refusal(400, 'invalid_client', description);
  if (stored.suspended) throw refuse(SUSPENDED_FOR_CUSTOMER);
  const fault = served.directoryFault ?? droppedFault(served, false);
  if (fault) throw refuse(fault);

  const address = keystoreOf(settings.directories, stored.payload);
  const [licence, keystore] = await Promise.all([
    trust.licences.current(licenseeOf(stored.payload)),
    signed ? trust.keystores.get(address, { signed }) : trust.keystores.lookUp(address),
  ]);
  if (!licence.active || keystore?.gone) throw refuse('The software or its organisation is no longer authorised.');
  return { scopes: withinRoles(served.scopes, licence.roles, settings.roleScopes), keystore };
}

/** The checks of an authorization request for a TPP. They run before the bank's pages, and again after them. */
export async function checkAuthorization(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  stored: StoredClient<Tpp>,
  served: Served,
): Promise<readonly string[]> {
  const caller: Caller = { stored };
  stateOf(ctx).caller = caller;
  const needsKeys = Boolean(parameter(ctx, 'request') || ctx.oidc.params?.request_uri);
  const signed = needsKeys ? keySigned(signedParameter(ctx, 'request')) : undefined;
  const { scopes, keystore } = await checkStanding(installation, stored, served, signed);
  if (needsKeys) caller.keystore = keystore;
  dropScopes(ctx, served.scopes, scopes);
  return scopes;
}
