import type { Interaction, InteractionResults, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { redirectable } from '../installation/errors.ts';
import type { Decision } from './api.ts';
import type { CheckedApproval } from './approval.ts';

// How `approve` tells the provider: through the interaction's result, whose `consent` it marks with `approvedIn`.

/** What the host's page has already put in the result stays, for the prompts of the host's own policy. */
export function approvedResult(
  { uid, result }: Interaction,
  grantId: string,
  { accountId, acr, amr, authTime, remember }: CheckedApproval,
): InteractionResults {
  return { ...result, login: { accountId, acr, amr, ts: authTime, remember }, consent: { grantId, approvedIn: uid } };
}

export function decisionOf({ uid, result, returnTo }: Interaction): Decision | undefined {
  if (result?.error) return { approved: false, returnTo };
  return result?.consent?.approvedIn === uid ? { approved: true, returnTo } : undefined;
}

/** Gives nothing until the customer has approved this very request. */
export function grantIdApproved({ oidc }: KoaContextWithOIDC): string | undefined {
  const consent = oidc.result?.consent ?? oidc.entities.Interaction?.lastSubmission?.consent;
  if (!consent) return undefined;
  if (!consent.approvedIn) {
    const fault = "the bank's page made a grant itself, and a TPP gets a code only from dcr.consents.approve";
    throw redirectable(new Refusal(500, 'server_error', `At the bank, ${fault}.`, { cause: misconfigured(fault) }));
  }
  // The page of a later prompt of the host's need not pass the result on.
  Object.assign(oidc, { result: { ...oidc.result, consent } });
  return consent.grantId;
}
