import { hash } from 'node:crypto';
import type Provider from 'oidc-provider';
import type { Configuration, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { newRevision } from '../../src/storage/changes.ts';
import { epoch } from '../../src/time.ts';
import { redirectable } from '../installation/errors.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { stateOf } from '../installation/request-state.ts';

// What ends a TPP's tokens: the TPP's own revocation, and a second use of something that works once.

/** A claim need only last until the adapter surely has the record as used. */
const [LEAST_TTL, MOST_TTL] = [600, 86_400];

interface Consumable {
  readonly kind: string;
  readonly jti: string;
  readonly exp?: number | undefined;
  readonly grantId?: string | undefined;
  consume(): Promise<void>;
}

/** Whether the request revokes a TPP's access token. The provider would then end every token of its grant. */
export function endsOneToken(ctx: KoaContextWithOIDC | undefined): boolean {
  return ctx?.oidc.route === 'revocation' && ctx.oidc.accessToken !== undefined && stateOf(ctx).hasTppToken === true;
}

/** The provider's default is already the rule for a TPP. */
export function revokeGrantPolicy({ config }: Installation): Pick<Configuration, 'revokeGrantPolicy'> {
  const own = config.revokeGrantPolicy;
  return own ? { revokeGrantPolicy: (ctx) => (stateOf(ctx).hasTppToken ? !endsOneToken(ctx) : own(ctx)) } : {};
}

/** Says whether this is the first use of a code or the like, on any instance. */
export function isFirstUse({ store }: Installation, kind: string, id: string, exp: unknown): Promise<boolean> {
  const ttl = Math.min(Math.max(Math.ceil(Number(exp)) - epoch() || 0, LEAST_TTL), MOST_TTL);
  return store.values.claim(`used:${hash('sha256', `${kind} ${id}`, 'base64url')}`, newRevision(), ttl);
}

/** Does what the provider does when it finds a record that is marked as used. */
async function refuseSecondUse(ctx: KoaContextWithOIDC, { kind, grantId }: Consumable): Promise<never> {
  if (kind === 'PushedAuthorizationRequest')
    throw redirectable(new Refusal(400, 'invalid_request_uri', 'request_uri was already used.'));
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
  const { AuthorizationCode, BackchannelAuthenticationRequest, RefreshToken, PushedAuthorizationRequest } = provider;
  for (const model of [AuthorizationCode, BackchannelAuthenticationRequest, RefreshToken, PushedAuthorizationRequest]) {
    // The provider's types leave out `consume` for some of these.
    const prototype = model.prototype as Consumable;
    const { consume } = prototype;
    prototype.consume = async function () {
      const ctx = currentContext(installation);
      if (ctx && isTppClient(ctx.oidc.client) && !(await isFirstUse(installation, this.kind, this.jti, this.exp)))
        await refuseSecondUse(ctx, this);
      return consume.call(this);
    };
  }
}
