import { hash } from 'node:crypto';
import type Provider from 'oidc-provider';
import type { Configuration, KoaContextWithOIDC } from 'oidc-provider';
import { digestOf, isConsentGrant } from '../../src/consents/ids.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { newRevision } from '../../src/storage/changes.ts';
import { epoch, finishesWithin } from '../../src/time.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';

// What ends a TPP's tokens: the TPP's own revocation, and a second use of something that works once.

/** A claim need only last until the adapter surely has the record as used. */
const [LEAST_TTL, MOST_TTL] = [600, 86_400];
const FREEING_MS = 500;

interface Consumable {
  readonly kind: string;
  readonly jti: string;
  readonly exp?: number | undefined;
  readonly grantId?: string | undefined;
  consume(): Promise<void>;
}

/** Whether the request revokes a TPP's access token. The provider would then end every token of its grant. */
function endsOneToken(ctx: KoaContextWithOIDC | undefined): boolean {
  return ctx?.oidc.route === 'revocation' && ctx.oidc.accessToken !== undefined && stateOf(ctx).hasTppToken === true;
}

/** Notes that a refresh token has moved from this grant to a consent's, which ends at `endsAt`. */
export async function noteMove({ store }: Installation, grantId: string, endsAt: number): Promise<void> {
  await store.values.hold(`moved:${digestOf(grantId)}`, '1', Math.max(endsAt - epoch(), 1));
}

/**
 * Whether the provider must not have the adapter remove this grant's tokens. An adapter that keeps a list of them still has
 * a moved token on that list. The others end when the provider destroys the grant.
 */
export async function sparesTokens(installation: Installation, grantId: string): Promise<boolean> {
  const ctx = currentContext(installation);
  if (endsOneToken(ctx)) return true;
  const mayBeTpps = stateOf(ctx).hasTppToken || ctx?.oidc.route === 'end_session_confirm';
  if (!mayBeTpps || !installation.settings.findConsent || isConsentGrant(grantId)) return false;
  // An outage of the store must not stop a customer of the bank's own apps from signing out.
  return Boolean(await installation.store.values.get(`moved:${digestOf(grantId)}`).catch(() => {}));
}

/** The provider's default is already the rule for a TPP. */
export function revokeGrantPolicy({ config }: Installation): Pick<Configuration, 'revokeGrantPolicy'> {
  const own = config.revokeGrantPolicy;
  return own ? { revokeGrantPolicy: (ctx) => (stateOf(ctx).hasTppToken ? !endsOneToken(ctx) : own(ctx)) } : {};
}

/**
 * Runs `markUsed` if this is the first use of a code or the like, on any instance, and says whether it is. A call that fails
 * gives its caller nothing, so it frees its claim for a second try.
 */
export async function useOnce(
  { store: { values } }: Installation,
  { kind, jti, exp }: Pick<Consumable, 'kind' | 'jti' | 'exp'>,
  markUsed: () => Promise<void>,
): Promise<boolean> {
  const [key, own] = [`used:${hash('sha256', `${kind} ${jti}`, 'base64url')}`, newRevision()];
  const ttl = Math.min(Math.max(Math.ceil(Number(exp)) - epoch() || 0, LEAST_TTL), MOST_TTL);
  try {
    const isFirst = await values.claim(key, own, ttl);
    if (isFirst) await markUsed();
    return isFirst;
  } catch (error) {
    await finishesWithin(values.swap(key, own, undefined), FREEING_MS).catch(() => {});
    throw error;
  }
}

/** Does what the provider does when it finds a record that is marked as used. */
async function refuseSecondUse(ctx: KoaContextWithOIDC, { grantId }: Consumable): Promise<never> {
  const { provider } = ctx.oidc;
  if (grantId) {
    await provider.Grant.adapter.destroy(grantId);
    await Promise.all([provider.AccessToken, provider.RefreshToken].map((model) => model.revokeByGrantId(grantId)));
    provider.emit('grant.revoked', ctx, grantId);
  }
  throw new Refusal(
    400,
    'invalid_grant',
    'It was already used, so its tokens are now revoked. Ask the customer again.',
  );
}

/** The provider reads a record and then marks it as used, in two calls. Only a claim keeps two requests from both passing. */
export function guardSingleUse(installation: Installation, provider: Provider): void {
  for (const model of [provider.AuthorizationCode, provider.BackchannelAuthenticationRequest, provider.RefreshToken]) {
    // The provider's types leave out `consume` for some of these.
    const prototype = model.prototype as Consumable;
    const { consume } = prototype;
    prototype.consume = async function () {
      const ctx = currentContext(installation);
      if (!ctx || !isTppClient(ctx.oidc.client)) return consume.call(this);
      if (!(await useOnce(installation, this, () => consume.call(this)))) await refuseSecondUse(ctx, this);
    };
  }
}
