import type { Grant, InteractionResults, KoaContextWithOIDC } from 'oidc-provider';
import type { Installation } from '../installation/installation.ts';
import type { CheckedApproval } from './approval.ts';
import { requireClient } from './client.ts';
import { levelFor, requireAccount, requireNamedCustomer, requireOwner, requireRecentSignIn } from './customer.ts';
import { requireConsent, requireShownConsent } from './find-consent.ts';
import { grantConsent, loadGrant } from './grant.ts';
import { approvedResult, grantIdApproved } from './interaction-result.ts';
import type { PageContext } from './page-context.ts';
import { readRequest, requireFapiRequest, requireUnusedRequestUri } from './request.ts';

// What happens to a TPP's authorisation, in order. Each step throws a `Refusal`.

/** 1. Before any page, at the authorization endpoint and for a pushed request. The provider has applied FAPI's rules. */
export async function checkRequest({ settings }: Installation, ctx: KoaContextWithOIDC): Promise<void> {
  requireFapiRequest(ctx);
  await requireConsent(settings, readRequest(ctx.oidc.params));
}

/** 2. On the bank's page. Whatever would keep the provider from giving a code is refused here, before `record` runs. */
export async function approve(
  installation: Installation,
  page: PageContext,
  approval: CheckedApproval,
): Promise<InteractionResults> {
  const request = readRequest(page.interaction.params);
  requireShownConsent(request, approval.consentId);
  // Read before `findConsent` is called, so that any `revoke` from here on invalidates this grant id.
  const grantId = await installation.consentGrants.idOf(approval.consentId);
  const consent = await requireConsent(installation.settings, request);
  requireOwner(consent, approval.accountId);
  await requireClient(installation, page, consent);
  await requireUnusedRequestUri(page);
  await requireAccount(installation, page, approval.accountId);
  await requireNamedCustomer(installation, page, request, approval.accountId);
  requireRecentSignIn(installation, page.interaction, approval.authTime);
  const acr = levelFor(request, approval.acr);
  await grantConsent(installation, page, { grantId, consent, request, approval });
  return approvedResult(page.interaction, grantId, { ...approval, acr });
}

/**
 * 3. Back at the provider, which issues a code for this grant. Without a grant it sends the customer to the bank's
 * page.
 */
export async function resume(ctx: KoaContextWithOIDC): Promise<Grant | undefined> {
  const grantId = grantIdApproved(ctx);
  return grantId === undefined ? undefined : loadGrant(ctx, grantId);
}

// 4. `tokens.ts` gives each token the consent's id, and ends it with the grant.
