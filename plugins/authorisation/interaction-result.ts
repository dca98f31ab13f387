import type { Interaction, InteractionResults, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { redirectable } from '../installation/errors.ts';
import type { Decision } from './api.ts';
import type { CheckedApproval } from './approval.ts';

// `approve` reports to the provider through the interaction's result. It marks the result's `consent` with
// `approvedIn`, the interaction's id, to tell it from a grant that the bank's page made itself.

/** Keeps what the host's page has already put in the result, which the prompts of the host's own policy may need. */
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

/** The id of the grant that `approve` saved. Undefined until the customer has approved this very request. */
export function grantIdApproved({ oidc }: KoaContextWithOIDC): string | undefined {
  const consent = oidc.result?.consent ?? oidc.entities.Interaction?.lastSubmission?.consent;
  if (!consent) return undefined;
  if (!consent.approvedIn) {
    const fault = "the bank's page made a grant itself, and a TPP gets a code only from dcr.consents.approve";
    throw redirectable(new Refusal(500, 'server_error', `At the bank, ${fault}.`, { cause: misconfigured(fault) }));
  }
  // If the host prompts again after the approval, that page may not pass `consent` on, so put it back.
  Object.assign(oidc, { result: { ...oidc.result, consent } });
  return consent.grantId;
}
