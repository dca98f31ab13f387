import type { KoaContextWithOIDC } from 'oidc-provider';
import { Claim } from '../../src/consents/claim.ts';
import { newGrantId } from '../../src/consents/ids.ts';
import { endOf } from '../../src/consents/record.ts';
import { isStoredTpp } from '../../src/domain/client.ts';
import { Refusal } from '../../src/domain/refusal.ts';
import { awaitHook } from '../../src/time.ts';
import { checkStanding } from '../clients/authenticate.ts';
import { redirectable } from '../installation/errors.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import type { CheckedApproval } from './arguments.ts';
import { levelFor, requireAccount, requireNamedCustomer, requireOwner, requireRecentSignIn } from './customer.ts';
import { type FoundConsent, requireConsent, requireShownConsent } from './find-consent.ts';
import { saveGrant } from './grant.ts';
import type { Approved, Journey } from './journey.ts';
import { denied, forTpp, unconfirmed } from './refusals.ts';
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
  const decided = await journey.decision();
  if (decided) return decided;
  // Opened before `findConsent` is asked, so that any `revoke` from here on stops this approval.
  const claim = new Claim(installation.consents, journey.request.consentId ?? '', journey.id);
  try {
    await claim.open();
    const decidedMeanwhile = await journey.decision();
    if (decidedMeanwhile) return decidedMeanwhile;
    const outcome = approval
      ? await approve(installation, journey, claim, approval).catch((fault) => forTpp(journey.ctx, fault))
      : denied('The customer did not approve the consent.');
    // If the claim has lapsed, another call may have decided.
    return (await journey.decision()) ?? (await journey.finish(outcome));
  } finally {
    await claim.release();
  }
}

/** The checks of an approval. Whatever would keep the provider from giving tokens is refused before `record` runs. */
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

  const savedGrantId = claim.grantOf(accountId);
  if (savedGrantId) {
    // This repeats a call that failed after `record`, so `findConsent` may no longer give the consent.
    await requireClient(installation, ctx, { clientId: request.clientId, scope: [] });
    return { ...approval, acr, grantId: savedGrantId };
  }

  const consent = await requireConsent(installation.settings, request, 'access_denied');
  requireOwner(consent, accountId);
  await requireClient(installation, ctx, consent);
  const terms = { ...consent, accountId };
  await claim.reserve(terms);

  await recordAtBank(approval);
  const authorisation = { grantId: newGrantId(consent.id), endsAt: endOf(terms) };
  await saveGrant(ctx.oidc.provider, terms, authorisation, request.resources).catch((fault) => {
    throw fault instanceof Refusal ? fault : unconfirmed(fault);
  });
  await claim.authorise(terms, authorisation);
  return { ...approval, acr, grantId: authorisation.grantId };
}

// 3. `resume.ts` gives the provider that grant, and no other, for one code.
// 4. `tokens.ts` gives each token the consent's id and the grant's end, and asks the bank at each refresh.

/** The TPP may have been suspended or deleted, or have lost a role, while the customer was at the bank's page. */
async function requireClient(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  { clientId, scope }: Pick<FoundConsent, 'clientId' | 'scope'>,
): Promise<void> {
  const stored = await readClient(installation, ctx, clientId);
  if (!ctx.oidc.client || !isStoredTpp(stored)) throw denied('The client no longer exists.');
  const served = installation.builtClients.load(stored.payload);
  const { scopes } = await checkStanding(installation, stored, served).catch((error) => {
    if (!(error instanceof Refusal)) throw error;
    throw error.status < 500 ? denied(error.error_description) : redirectable(error);
  });
  if (!scope.every((name) => scopes.includes(name))) throw denied("The client no longer has the consent's scope.");
}

async function recordAtBank({ record }: CheckedApproval): Promise<void> {
  try {
    await awaitHook('record', record?.());
  } catch (error) {
    throw unconfirmed(error ?? new Error('record failed'));
  }
}
