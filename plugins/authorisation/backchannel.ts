import type Provider from 'oidc-provider';
import type { BackchannelAuthenticationRequest, Configuration, KoaContextWithOIDC, UnknownObject } from 'oidc-provider';
import { Claim } from '../../src/consents/claim.ts';
import { requireAuthorisable } from '../../src/consents/record.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { textOf } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { signedParameter } from '../clients/signed.ts';
import { reportFault } from '../installation/errors.ts';
import { currentContext, type Installation } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { requireOwner } from './customer.ts';
import { requireConsent } from './find-consent.ts';
import { type Approved, contextFor, type Journey } from './journey.ts';
import { notApproved, refusal } from './refusals.ts';
import { type AuthorizationRequest, INTENT_CLAIM, readRequest } from './request.ts';

type Ciba = NonNullable<Configuration['features']>['ciba'];
type CibaRequest = BackchannelAuthenticationRequest;
export type BackchannelDecision = { readonly approved: boolean };

const CLAIM = 'openbanking-intent-id';

/** What `findConsent` said when the request came, and the grant that `approveBackchannel` saved. */
interface ConsentNote {
  consentId?: string;
  accountId?: string | null;
  longLived?: boolean;
  grantId?: string;
}

/** The provider drops a request's unknown fields, so these are kept among its parameters. */
function noteIn(params: UnknownObject | undefined): ConsentNote {
  return Object(params?.obie_dcr);
}

/** The signed request need not have a `client_id`. */
function readBackchannel(client_id: unknown, params: UnknownObject | undefined): AuthorizationRequest {
  const { consentId } = noteIn(params);
  return { ...readRequest({ ...params, client_id }), consentId, namedIn: `The claim ${CLAIM}` };
}

/** Step 1 for CIBA. The provider has verified the signed request, and kept only its own parameters. */
export async function checkBackchannel({ settings }: Installation, ctx: KoaContextWithOIDC): Promise<void> {
  const { [CLAIM]: hyphened, [INTENT_CLAIM]: underscored } = signedParameter(ctx, 'request')?.claims ?? {};
  if (hyphened && underscored && hyphened !== underscored)
    throw refusal('invalid_request', `The claims ${CLAIM} and ${INTENT_CLAIM} name different consents.`);
  const params = Object.assign(ctx.oidc.params ?? {}, { obie_dcr: { consentId: textOf(hyphened ?? underscored) } });
  const consent = await requireConsent(settings, readBackchannel(ctx.oidc.client?.clientId, params), 'invalid_request');
  Object.assign(params.obie_dcr, { accountId: consent.accountId, longLived: consent.longLived });
}

/** The rest of step 1, once the provider knows the customer and before their device is disturbed. */
async function checkedTrigger({ consents }: Installation, stored: CibaRequest, trigger: () => unknown): Promise<void> {
  const note = noteIn(stored.params);
  const [consentId, accountId] = [String(note.consentId), String(stored.accountId)];
  requireOwner(note, accountId);
  requireAuthorisable(await consents.read(consentId), { accountId, longLived: note.longLived === true });
  const claim = new Claim(consents, consentId, stored.jti);
  try {
    await claim.awaitCustomer(epoch() + stored.remainingTTL);
    await trigger();
  } catch (error) {
    await claim.release();
    throw error;
  }
}

export function withBackchannelChecks(installation: Installation, host: Ciba): Ciba {
  const trigger = host?.triggerAuthenticationDevice;
  if (!trigger) return host;
  return {
    ...host,
    async triggerAuthenticationDevice(ctx, stored, account, client) {
      if (!isTppClient(client)) return trigger(ctx, stored, account, client);
      await checkedTrigger(installation, stored, () => trigger(ctx, stored, account, client)).catch(async (error) => {
        // The provider has saved the request already, and the TPP will never learn its id.
        await stored.destroy().catch(() => {});
        throw error;
      });
    },
  };
}

/** `provider.backchannelResult` takes any grant of the customer's, so a request is checked as it is redeemed. */
export function guardBackchannel(installation: Installation, provider: Provider): void {
  // The provider's types leave out `consume`.
  const prototype = provider.BackchannelAuthenticationRequest.prototype as CibaRequest & { consume(): Promise<void> };
  const { consume } = prototype;
  prototype.consume = async function () {
    const isByHand = !this.error && this.grantId !== noteIn(this.params).grantId;
    const ctx = currentContext(installation);
    if (!isByHand || !ctx || !isTppClient(ctx.oidc.client)) return consume.call(this);
    const fault = notApproved('approveBackchannel');
    // At this endpoint the provider gives listeners the refusal, whose message is only its code.
    reportFault(provider, ctx, fault.cause);
    throw fault;
  };
}

function decisionOf(stored: CibaRequest | undefined): BackchannelDecision | undefined {
  if (!stored || stored.error) return { approved: false };
  if (noteIn(stored.params).grantId) return { approved: true };
  return stored.isExpired ? { approved: false } : undefined;
}

/** Sets the fields that `backchannelResult` would. That method takes only errors of the host's copy of the provider. */
async function saveOutcome({ Grant }: Provider, stored: CibaRequest, outcome: Approved | Refusal): Promise<void> {
  if (outcome instanceof Refusal) {
    Object.assign(stored, { error: outcome.error, errorDescription: outcome.error_description });
  } else {
    const { grantId, acr, amr, authTime } = outcome;
    const params = { ...stored.params, obie_dcr: { ...noteIn(stored.params), grantId } };
    const scope = (await Grant.find(grantId))?.getOIDCScope() ?? 'openid';
    Object.assign(stored, { grantId, acr, amr, authTime, scope, params });
  }
  await stored.save();
}

interface BackchannelJourney extends Journey<BackchannelDecision> {
  readonly isExpired: boolean;
  /** Tells a client in ping mode of the decision that this call made. If that fails, the client can still poll. */
  ping(): Promise<void>;
}

/** 'over' for a request that is unknown, or whose client is gone or stopped. Undefined for the host's own clients. */
export async function backchannelJourney(
  provider: Provider,
  id: string,
): Promise<BackchannelJourney | 'over' | undefined> {
  const find = (): Promise<CibaRequest | undefined> =>
    provider.BackchannelAuthenticationRequest.find(id, { ignoreExpiration: true });
  const stored = await find();
  const client = stored && (await provider.Client.find(String(stored.clientId)));
  if (!stored || !client) return 'over';
  if (!isTppClient(client)) return undefined;
  const ctx = contextFor(provider, client, stored.params ?? {});
  let isFinished = false;
  return {
    id,
    ctx,
    request: readBackchannel(client.clientId, stored.params),
    startedAt: stored.iat,
    customer: stored.accountId,
    isExpired: stored.isExpired,
    decision: async () => decisionOf(await find()),
    async finish(outcome) {
      await saveOutcome(provider, stored, outcome);
      isFinished = true;
      return { approved: !stored.error };
    },
    async ping() {
      if (!isFinished || client.backchannelTokenDeliveryMode !== 'ping') return;
      await client.backchannelPing(stored).catch((error: unknown) => reportFault(provider, ctx, error));
    },
  };
}
