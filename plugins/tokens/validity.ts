import type { KoaContextWithOIDC } from 'oidc-provider';
import { withinRoles } from '../../src/checks/offer/roles.ts';
import { isConsentGrant } from '../../src/consents/ids.ts';
import { isStoredTpp, type Payload, type StoredClient, type Tpp } from '../../src/domain/client.ts';
import { predates } from '../../src/registration/management.ts';
import { textOf, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { licenseeOf } from '../../src/trust/licences.ts';
import { currentContext, type Installation, readClient } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';
import { isWithdrawn } from './certificate.ts';
import { fitToRefreshToken, limitScope } from './scopes.ts';

// Whether a stored token, code or grant still counts. `judge` has the checks of all three, and then applies the rule for
// the kind. `models.ts` sends every look-up here.

type Found = Payload | undefined;
/** Decides on a TPP's token, code or grant. It returns the record as it counts now, or nothing. */
export type Rule = (
  installation: Installation,
  record: Payload,
  stored: StoredClient<Tpp>,
  ctx: KoaContextWithOIDC | undefined,
) => Found | Promise<Found>;

/** Seconds for which a TPP's code is kept after it has expired, so that the TPP can be told that it has. */
export const CODE_KEPT_FOR = 600;

/**
 * A token, code or grant is found only while its client exists. So deleting a client needs no index of its tokens, and
 * cannot race with a request that issues one.
 */
export async function judge(installation: Installation, record: Found, rule: Rule): Promise<Found> {
  const clientId = storedIdOf(installation, record);
  if (!record || !clientId) return record;
  const ctx = currentContext(installation);
  const stored = await readClient(installation, ctx, clientId);
  if (!isStoredTpp(stored)) return stored || (await isHostClient(installation, clientId)) ? record : undefined;
  if (predates(record, stored.payload)) return undefined;
  stateOf(ctx).hasTppToken = true;
  if (needsGrant(record, ctx) && !(await hasLiveGrant(installation, String(record.grantId)))) return undefined;
  return rule(installation, record, stored, ctx);
}

export const accessTokenRule: Rule = async (installation, token, stored, ctx) => {
  // A token that does not count now may count again later, so it must still be possible to revoke it.
  if (ctx?.oidc.route === 'revocation') return token;
  if (isStopped(installation, stored)) return undefined;
  const client = stored.payload;
  const thumbprint = textOf(token['x5t#S256']);
  const [licensed, withdrawn] = await Promise.all([
    asLicensed(installation, token, client),
    thumbprint && isWithdrawn(installation, client, thumbprint, Number(token.iat)),
  ]);
  return withdrawn ? undefined : licensed;
};

export const codeRule: Rule = (installation, code, stored, ctx) =>
  isStopped(installation, stored) ? undefined : asRedeemed(installation, asReused(code, ctx), ctx);

// Grants and refresh tokens are still found while their client is stopped, so that a consent can be revoked then and
// stays revoked. That is safe: only the client can use or introspect its refresh token, and it cannot authenticate.

export const grantRule: Rule = (_installation, grant) => grant;

export const refreshTokenRule: Rule = (installation, record, _stored, ctx) => {
  const token = asRedeemed(installation, record, ctx);
  if (ctx?.oidc.params?.grant_type === 'refresh_token' && ctx.oidc.params.refresh_token === token.jti)
    fitToRefreshToken(ctx, textOf(token.scope) ?? '');
  return token;
};

/** The id of the record's client, unless that is one of the provider's static `clients`. */
export function storedIdOf({ staticClientIds }: Installation, record: Found): string | undefined {
  const clientId = textOf(record?.clientId);
  return clientId && !staticClientIds.has(clientId) ? clientId : undefined;
}

/** Asks the host's own `Client.find`, for a client that is in no adapter. */
export async function isHostClient({ provider }: Installation, clientId: string): Promise<boolean> {
  const client = await provider?.Client.find(clientId);
  return client !== undefined && !isTppClient(client);
}

/**
 * A consent's token counts only while its grant does. The provider checks the grant itself at introspection, and when a
 * code or refresh token is redeemed.
 */
function needsGrant({ grantId, kind }: Payload, ctx: KoaContextWithOIDC | undefined): boolean {
  const route = ctx?.oidc.route;
  return isConsentGrant(grantId) && route !== 'introspection' && (route !== 'token' || kind === 'AccessToken');
}

async function hasLiveGrant({ adapters, consents }: Installation, grantId: string): Promise<boolean> {
  const [grant, isListed] = await Promise.all([adapters('Grant').find(grantId), consents.lists(grantId)]);
  return isListed && Number(grant?.exp) > epoch();
}

/**
 * Narrows a code or refresh token to the client's current scopes. An update, a new certificate or a change of licence
 * may have taken a scope away since it was issued.
 */
function asRedeemed(installation: Installation, record: Payload, ctx: KoaContextWithOIDC | undefined): Payload {
  const client = ctx?.oidc.route === 'token' ? ctx.oidc.client : undefined;
  if (!client || client.clientId !== record.clientId || typeof record.scope !== 'string') return record;
  const scope = limitScope(installation, client, record.scope);
  if (scope === record.scope) return record;
  stateOf(ctx).narrowed = { grantId: record.grantId, from: record.scope, to: scope };
  return { ...record, scope };
}

/** Removes the scopes of lost roles from a token. Returns nothing if the licence is no longer active. */
export async function asLicensed({ trust, settings }: Installation, token: Payload, client: Tpp): Promise<Found> {
  if (!settings.licence) return token;
  const { active, roles } = await trust.licences.current(licenseeOf(client), { isLookUp: true });
  if (!active) return undefined;
  if (!roles || typeof token.scope !== 'string') return token;
  return { ...token, scope: withinRoles(words(token.scope), roles, settings.roleScopes).join(' ') || undefined };
}

/** Whether the bank has suspended the client, or no longer has its directory. Both can be undone. */
function isStopped({ builtClients }: Installation, { suspended, payload }: StoredClient<Tpp>): boolean {
  return suspended || builtClients.load(payload).directoryFault !== undefined;
}

/** The provider refuses an expired code before it sees that the code was used, and the first use's tokens would live. */
function asReused(code: Payload, ctx: KoaContextWithOIDC | undefined): Payload {
  return code.consumed && ctx?.oidc.route === 'token' ? { ...code, exp: epoch() + CODE_KEPT_FOR } : code;
}
