import { Refusal } from '../../src/domain/refusal.ts';
import { misconfigured } from '../../src/start-up.ts';
import { redirectable } from '../installation/errors.ts';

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
