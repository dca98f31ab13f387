import { Refusal } from '../../src/domain/refusal.ts';
import { redirectable } from '../installation/errors.ts';

/** An error that the customer takes back to the TPP. */
export function refusal(error: string, description: string): Refusal {
  return redirectable(new Refusal(400, error, description));
}

export function denied(description: string): Refusal {
  return refusal('access_denied', description);
}
