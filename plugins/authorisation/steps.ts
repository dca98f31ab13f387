import type { KoaContextWithOIDC } from 'oidc-provider';
import { CHECK_FIRST, Claim } from '../../src/consents/claim.ts';
import { newGrantId } from '../../src/consents/ids.ts';
import { endOf } from '../../src/consents/record.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import { awaitHook } from '../../src/time.ts';
import { redirectable, reportFault } from '../installation/errors.ts';
import type { Installation } from '../installation/installation.ts';
import type { CheckedApproval } from './approval.ts';
import { requireClient } from './client.ts';
import { levelFor, requireAccount, requireNamedCustomer, requireOwner, requireRecentSignIn } from './customer.ts';
import { requireConsent, requireShownConsent } from './find-consent.ts';
import { saveGrant } from './grant.ts';
import type { Approved, Journey } from './journey.ts';
import { denied } from './refusals.ts';
import { claimRequestUri, readRequest, requireFapiRequest } from './request.ts';

// What happens to a TPP's authorisation, in order. Each step throws a `Refusal`.

/**
 * 1. Before any page, at the authorization endpoint and for a pushed request. The provider has applied FAPI's rules.
 * `backchannel.ts` has this step for CIBA.
 */
export async function checkRequest({ settings }: Installation, ctx: KoaContextWithOIDC): Promise<void> {
  requireFapiRequest(ctx);
  await requireConsent(settings, readRequest(ctx.oidc.params), 'invalid_request');
}

/** 2. The customer decides, once. Without an approval, they have refused. */
export async function decide<Result>(
  installation: Installation,
  journey: Journey<Result>,
  approval?: CheckedApproval,
): Promise<Result> {
  const earlier = await journey.decision();
  if (earlier) return earlier;
  // Opened before `findConsent` is asked, so that any `revoke` from here on stops this approval.
  const claim = new Claim(installation.consents, journey.request.consentId ?? '', journey.id);
  try {
    await claim.open();
    const first = await journey.decision();
    if (first) return first;
    const outcome = approval
      ? await approve(installation, journey, claim, approval).catch((fault) => forTpp(journey, fault))
      : denied('The customer did not approve the consent.');
    // If the claim has lapsed, another call may have decided.
    return (await journey.decision()) ?? (await journey.finish(outcome));
  } finally {
    await claim.release();
  }
}

/** Whatever would keep the provider from giving tokens is refused here, before `record` runs. */
async function approve(
  installation: Installation,
  journey: Journey,
  claim: Claim,
  approval: CheckedApproval,
): Promise<Approved> {
  const { ctx, request } = journey;
  const { accountId } = approval;
  requireShownConsent(request, approval.consentId);
  if (journey.pushed) await claimRequestUri(installation, journey.pushed);
  await requireAccount(installation, ctx, accountId);
  await requireNamedCustomer(installation, journey, accountId);
  requireRecentSignIn(installation, journey, approval.authTime);
  const acr = levelFor(request, approval.acr);
  const grantId = claim.grantOf(accountId);
  if (!grantId) return { ...approval, acr, grantId: await authorise(installation, journey, claim, approval) };
  // An earlier call failed after `record`, which may be why `findConsent` would no longer give the consent.
  await requireClient(installation, ctx, { clientId: request.clientId, scope: [] });
  return { ...approval, acr, grantId };
}

async function authorise(
  installation: Installation,
  { ctx, request }: Journey,
  claim: Claim,
  { accountId, record }: CheckedApproval,
): Promise<string> {
  const consent = await requireConsent(installation.settings, request, 'access_denied');
  requireOwner(consent, accountId);
  await requireClient(installation, ctx, consent);
  const terms = { ...consent, accountId };
  await claim.reserve(terms);
  await recordAtBank(record);
  const authorisation = { grantId: newGrantId(consent.id), endsAt: endOf(terms) };
  await saveGrant(ctx.oidc.provider, terms, authorisation, request.resources).catch((fault) => {
    throw fault instanceof Refusal ? fault : unconfirmed(fault);
  });
  await claim.authorise(terms, authorisation);
  return authorisation.grantId;
}

// 3. `resume.ts` gives the provider that grant, and no other, for one code.
// 4. `tokens.ts` gives each token the consent's id and the grant's end, and asks the bank at each refresh.

/** Once `record` has started it may succeed, even after its time limit. */
function unconfirmed(cause: unknown): Refusal {
  const description = `The bank could not confirm the approval, but may have recorded it. ${CHECK_FIRST}`;
  return redirectable(new Refusal(503, 'temporarily_unavailable', description, { cause }));
}

async function recordAtBank(record: CheckedApproval['record']): Promise<void> {
  try {
    await awaitHook('record', record?.());
  } catch (error) {
    throw unconfirmed(error ?? new Error('record failed'));
  }
}

/**
 * The error that goes back to the TPP. An unexpected fault is hidden behind `temporarily_unavailable`. The store's 503
 * decides nothing, so that the customer can try again.
 */
function forTpp({ ctx }: Journey, fault: unknown): Refusal {
  if (fault instanceof Refusal && fault.status === 503 && !('allow_redirect' in fault)) throw fault;
  const refusal = fault instanceof Refusal ? fault : unavailable('The bank could not finish the authorisation', fault);
  if (refusal.cause !== undefined) reportFault(ctx.oidc.provider, ctx, refusal.cause);
  return refusal;
}
