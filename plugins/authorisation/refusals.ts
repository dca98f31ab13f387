import type { KoaContextWithOIDC } from 'oidc-provider';
import { CHECK_FIRST } from '../../src/consents/claim.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { redirectable, reportFault } from '../installation/errors.ts';

// The errors of an authorisation that has been refused.

/** An error that the customer takes back to the TPP. */
export function refusal(error: string, description: string): Refusal {
  return redirectable(new Refusal(400, error, description));
}

export function denied(description: string): Refusal {
  return refusal('access_denied', description);
}

/** The bank's own code has made a grant for a TPP. */
export function notApproved(call: 'approve' | 'approveBackchannel'): Refusal {
  const fault = `a grant was made by hand, and a TPP gets tokens only from dcr.consents.${call}`;
  return redirectable(new Refusal(500, 'server_error', `At the bank, ${fault}.`, { cause: misconfigured(fault) }));
}

/** Once `record` has started it may succeed, even after its time limit. */
export function unconfirmed(cause: unknown): Refusal {
  const description = `The bank could not confirm the approval, but may have recorded it. ${CHECK_FIRST}`;
  return redirectable(new Refusal(503, 'temporarily_unavailable', description, { cause }));
}

/**
 * The error that goes back to the TPP. An unexpected fault is hidden behind `temporarily_unavailable`. The store's 503
 * decides nothing, so that the customer can try again.
 */
export function forTpp(ctx: KoaContextWithOIDC, fault: unknown): Refusal {
  if (fault instanceof Refusal && fault.status === 503 && !('allow_redirect' in fault)) throw fault;
  const refusal = fault instanceof Refusal ? fault : unavailable('The bank could not finish the authorisation', fault);
  if (refusal.cause !== undefined) reportFault(ctx.oidc.provider, ctx, refusal.cause);
  return refusal;
}
