import type { KoaContextWithOIDC } from 'oidc-provider';
import { withinRoles } from '../../src/checks/offer/roles.ts';
import { isConsentGrant } from '../../src/consents/ids.ts';
import { isStoredTpp, type Payload, type StoredClient, type Tpp } from '../../src/domain/client.ts';
import { predates } from '../../src/registration/management.ts';
import type { Adapter } from '../../src/storage/contract.ts';
import { textOf, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { licenseeOf } from '../../src/trust/licences.ts';
import { currentContext, type Installation, type Overrides, readClient } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';
import { isWithdrawn } from './certificate.ts';
import { sparesTokens } from './ending.ts';
import { fitToRefreshToken, limitScope } from './scopes.ts';

type Found = Payload | undefined;
/** Decides on a TPP's token, code or grant. It returns the record as it counts now, or nothing. */
type Rule = (record: Payload, stored: StoredClient<Tpp>, ctx: KoaContextWithOIDC | undefined) => Found | Promise<Found>;

/** Seconds for which a TPP's code is kept after it has expired, so that the TPP can be told that it has. */
const CODE_KEPT_FOR = 600;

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
 * A token, code or grant is found only while its client exists. So deleting a client needs no index of its tokens, and
 * cannot race with a request that issues one.
 */
function lookUps(
  installation: Installation,
  adapter: Adapter,
  rule: Rule,
  keptFor = 0,
): Pick<Adapter, 'find' | 'findByUserCode' | 'upsert' | 'revokeByGrantId'> {
  function storedIdOf(record: Found): string | undefined {
    const clientId = textOf(record?.clientId);
    return clientId && !installation.staticClientIds.has(clientId) ? clientId : undefined;
  }

  async function judge(record: Found): Promise<Found> {
    const clientId = storedIdOf(record);
    if (!record || !clientId) return record;
    const ctx = currentContext(installation);
    const stored = await readClient(installation, ctx, clientId);
    if (!isStoredTpp(stored)) return stored || (await isHostClient(installation, clientId)) ? record : undefined;
    if (predates(record, stored.payload)) return undefined;
    stateOf(ctx).hasTppToken = true;
    if (needsGrant(record, ctx) && !(await hasLiveGrant(installation, String(record.grantId)))) return undefined;
    return rule(record, stored, ctx);
  }
  return {
    find: async (id) => judge(await adapter.find(id)),
    findByUserCode: async (userCode) => judge(await adapter.findByUserCode(userCode)),
    async upsert(id, record, expiresIn) {
      const clientId = storedIdOf(record);
      const reading = clientId ? readClient(installation, currentContext(installation), clientId) : undefined;
      const stored = await reading?.catch(() => undefined);
      if (!isStoredTpp(stored)) return adapter.upsert(id, record, expiresIn);
      const clientIssuedAt = predates(record, stored.payload) && stored.payload.client_id_issued_at;
      return adapter.upsert(
        id,
        clientIssuedAt ? { ...record, clientIssuedAt } : record,
        expiresIn && expiresIn + keptFor,
      );
    },
    async revokeByGrantId(grantId) {
      if (!(await sparesTokens(installation, grantId))) await adapter.revokeByGrantId(grantId);
    },
  };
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

export const codes: Overrides = (installation, adapter) =>
  lookUps(
    installation,
    adapter,
    (code, stored, ctx) =>
      isStopped(installation, stored) ? undefined : asRedeemed(installation, asReused(code, ctx), ctx),
    CODE_KEPT_FOR,
  );

/**
 * Grants and refresh tokens are still found while their client is stopped, so that a consent can be revoked then and
 * stays revoked. That is safe: only the client can use or introspect its refresh token, and it cannot authenticate.
 */
export const grants: Overrides = (installation, adapter) => {
  const { consents } = installation;
  const records = lookUps(installation, adapter, (grant) => grant);
  return {
    ...records,
    async find(id) {
      if (!isConsentGrant(id)) return records.find(id);
      const [grant, isListed] = await Promise.all([records.find(id), consents.lists(id)]);
      return isListed ? grant : undefined;
    },
    // The provider destroys a grant when a code is used twice or a refresh token is revoked. It must not come back.
    async destroy(id) {
      if (isConsentGrant(id)) await consents.end(id);
      await adapter.destroy(id);
    },
  };
};

export const refreshTokens: Overrides = (installation, adapter) => {
  const records = lookUps(installation, adapter, (record, _stored, ctx) => {
    const token = asRedeemed(installation, record, ctx);
    if (ctx?.oidc.params?.grant_type === 'refresh_token' && ctx.oidc.params.refresh_token === token.jti)
      fitToRefreshToken(ctx, textOf(token.scope) ?? '');
    return token;
  });
  return {
    ...records,
    // The provider copies the narrowed scope to a new refresh token, which would then lose the rest for good.
    upsert(id, payload, expiresIn) {
      const { narrowed } = stateOf(currentContext(installation));
      const isCopy = narrowed && narrowed.grantId === payload.grantId && narrowed.to === (payload.scope ?? '');
      return records.upsert(id, isCopy ? { ...payload, scope: narrowed.from } : payload, expiresIn);
    },
    // The provider destroys a revoked token before its grant. After a 503 in between, a retry would find no token.
    async destroy(id) {
      const { route, refreshToken } = currentContext(installation)?.oidc ?? {};
      const grantId = route === 'revocation' && refreshToken?.grantId;
      if (isConsentGrant(grantId)) await installation.consents.end(grantId);
      await adapter.destroy(id);
    },
  };
};

export const accessTokens: Overrides = (installation, adapter) =>
  lookUps(installation, adapter, async (token, stored, ctx) => {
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
  });
