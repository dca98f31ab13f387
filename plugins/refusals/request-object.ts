import type { KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { type JsonObject, listOf, shown, textOf } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { type Jws, timeFault } from '../../src/trust/jws.ts';
import { signedParameter } from '../clients/signed.ts';
import type { Host } from '../installation/host.ts';
import type { Caller } from '../installation/request-state.ts';
import type { Explanation } from './authentication.ts';
import { algorithmFault, signatureFault } from './signature.ts';

function claimFault({ claims }: Jws, clientId: string, issuer: string, { clockTolerance }: Host): string {
  if (claims.iss !== clientId) return `iss must be the client id, ${shown(clientId)}`;
  if (!listOf([claims.aud].flat()).includes(issuer)) return `aud must be the bank's issuer, ${shown(issuer, 200)}`;
  const notNumber = ['iat', 'exp', 'nbf'].find((name) => !['number', 'undefined'].includes(typeof claims[name]));
  if (notNumber) return `${notNumber} must be a number of seconds since 1970`;
  // The provider looks at `iat` only where there is no `exp`.
  const { iat, exp, nbf } = claims;
  const judged = (times: JsonObject): string | undefined => timeFault(times, epoch(), [], Infinity, clockTolerance);
  return judged({ exp, nbf }) ?? (exp === undefined ? judged({ iat }) : undefined) ?? 'jti must be a string';
}

/**
 * Adds the cause to the provider's error about a request object. Anyone can send a browser to the bank with a forged
 * request object, so the description quotes nothing from it.
 */
export function explainRequestObject(
  said: string,
  cause: unknown,
  ctx: KoaContextWithOIDC,
  caller: Caller,
  host: Host,
): Explanation | undefined {
  const jws = signedParameter(ctx, 'request');
  if (!jws) return undefined;
  if (cause instanceof Refusal) return { description: `${said}: ${cause.error_description}` };

  if (said === 'Request Object claims are invalid') {
    const fault = claimFault(jws, caller.stored.payload.client_id, ctx.oidc.issuer, host);
    return { description: `${said}: its ${fault}.`, check: 'claims' };
  }
  if (said === 'could not validate Request Object')
    return { description: `${said}: its ${signatureFault(jws, caller.keystore)}.`, check: 'signature' };
  if (/^(?:unsupported signed request alg|the preregistered alg must be used)/.test(said)) {
    const isBackchannel = ctx.oidc.route === 'backchannel_authentication';
    const property = isBackchannel ? 'backchannel_authentication_request_signing_alg' : 'request_object_signing_alg';
    const fault = algorithmFault(jws, property, textOf(caller.stored.payload[property]));
    return { description: `${said}: its ${fault}.`, check: 'signature' };
  }
  return undefined;
}
