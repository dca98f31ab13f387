import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Check } from '../../src/domain/refusal.ts';
import { anyOf, shown } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { type Jws, timeFault } from '../../src/trust/jws.ts';
import type { Host } from '../installation/host.ts';
import type { Caller } from '../installation/request-state.ts';
import { algorithmFault, signatureFault } from './signature.ts';

/** The cause of a refusal, in words for the TPP. `check` names the registration check that is closest to it. */
export interface Explanation {
  readonly description: string;
  readonly check?: Check;
}

/**
 * Rewords each `error_detail` that the provider gives about an assertion. An unknown detail is not passed on, because
 * it may come from the host's code and be private.
 */
function assertionFault(
  detail: string,
  { oidc }: KoaContextWithOIDC,
  caller: Caller,
  jws: Jws,
  host: Host,
): [Check, string] | undefined {
  const { iss, aud, jti, exp, nbf } = jws.claims;
  const { client_id: clientId, software_id: softwareId } = caller.stored.payload;

  if (detail === 'alg mismatch')
    return ['signature', algorithmFault(jws, 'token_endpoint_auth_signing_alg', oidc.client?.clientAuthSigningAlg)];
  if (/^(?:signature verification failed|no applicable key)/.test(detail))
    return ['signature', signatureFault(jws, caller.keystore)];
  if (/^(?:iss \(JWT issuer\)|invalid iss value)/.test(detail)) {
    const mistaken = iss === softwareId ? ', the software id' : '';
    return ['claims', `iss is ${shown(iss)}${mistaken}. It must be the client id, ${shown(clientId)}`];
  }
  if (/^(?:aud \(JWT audience\)|(?:list of )?audience \(aud\)|invalid aud value)/.test(detail)) {
    const accepted = oidc.isFapi('2.0') ? [oidc.issuer] : oidc.clientJwtAuthExpectedAudience();
    return ['claims', `aud is ${shown(aud, 60)}. It must be ${anyOf(accepted)}`];
  }
  if (/^(?:unique jti|invalid jti value)/.test(detail))
    return ['claims', `jti is ${shown(jti)}. It must be a string that is new for each assertion, such as a UUID`];
  if (detail.endsWith('must only be used once'))
    return ['replay', 'jti was used before. Sign a new assertion, with a new jti, for each request'];
  if (/^(?:expiration must|jwt (?:expired|not active)|invalid (?:iat|exp|nbf) value)/.test(detail)) {
    const fault = timeFault({ exp, nbf }, epoch(), ['exp'], Infinity, host.clockTolerance);
    return ['claims', fault ?? `times are wrong (${detail})`];
  }
  return undefined;
}

/** Why the provider said "client authentication failed". Only for a caller that has passed checks 1 and 6. */
export function explainAuthentication(
  detail: string,
  ctx: KoaContextWithOIDC,
  caller: Caller,
  host: Host,
): Explanation | undefined {
  if (detail.startsWith('the provided authentication mechanism does not match')) {
    const method = shown(ctx.oidc.client?.clientAuthMethod);
    return { description: `The client registered the token_endpoint_auth_method ${method}, and must use it alone.` };
  }
  if (detail === 'invalid secret provided') return { description: 'The client_secret is not that of this client.' };
  const [check, fault] = (caller.assertion && assertionFault(detail, ctx, caller, caller.assertion, host)) ?? [];
  return fault === undefined ? undefined : { description: `The client assertion's ${fault}.`, check };
}
