import type { Client } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { redirectable } from '../installation/errors.ts';

const NOT_HYBRID =
  "FAPI 1.0 Advanced does not allow this response_type. Register and use 'code id_token', or 'code' with JARM where the bank has it.";

/**
 * Under FAPI 1.0 the provider judges `response_type` along with `response_mode`. It then blames the mode for a wrong
 * type, and fails on a missing one before it comes to refuse that.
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
