import type { Client } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { redirectable } from '../installation/errors.ts';

const NOT_HYBRID =
  "FAPI 1.0 Advanced does not allow this response_type. Register and use 'code id_token', or 'code' with JARM where the bank has it.";

/**
 * Under FAPI 1.0 the provider checks `response_type` together with `response_mode`. It blames the mode when the type is
 * wrong, and throws a server error when the type is missing. This corrects both answers.
 */
export function judgeResponseType(client: Client): void {
  const byProvider = client.responseModeAllowed.bind(client);
  const value: Client['responseModeAllowed'] = (mode, type, profile) => {
    if (!type || byProvider(mode, type, profile)) return true;
    if (byProvider(mode, type, undefined)) throw redirectable(new Refusal(400, 'invalid_request', NOT_HYBRID));
    return false;
  };
  Object.defineProperty(client, 'responseModeAllowed', { value });
}
