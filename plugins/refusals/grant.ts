import type { KoaContextWithOIDC } from 'oidc-provider';
import { CIBA } from '../../src/checks/offer/versions.ts';
import { CONSENT_ENDED } from '../../src/domain/refusal.ts';
import type { Explanation } from './authentication.ts';

const AGAIN = 'Ask the customer to authorise again.';

/** By `grant_type`: what is redeemed, and why the provider may not find one that it did issue. */
const REDEEMED = new Map([
  ['authorization_code', { name: 'authorization code', unknown: 'is unknown, or is too old' }],
  ['refresh_token', { name: 'refresh token', unknown: 'is unknown, has expired, or ended with its consent' }],
  [CIBA, { name: 'auth_req_id', unknown: 'is unknown, or is too old' }],
]);

/**
 * Explains why an authenticated client's code or refresh token was refused. The provider gives `detail` only to
 * listeners. An unknown detail is not passed on, because it may come from one of the host's hooks.
 */
export function explainGrant(detail: string, { oidc }: KoaContextWithOIDC): Explanation | undefined {
  const redeemed = REDEEMED.get(String(oidc.params?.grant_type));
  if (!redeemed) return undefined;
  const { name, unknown } = redeemed;
  const causes: [RegExp, string][] = [
    // Another client's code or token is reported as unknown.
    [
      /^(?:(?:authorization code|refresh token|backchannel authentication request) not found|client mismatch)$/,
      `The ${name} ${unknown}. ${AGAIN}`,
    ],
    [/^authorization code is expired$/, `The ${name} has expired. ${AGAIN}`],
    [/^refresh token is expired$/, `The ${name} has expired, or its consent has ended. ${AGAIN}`],
    [/^[a-z ]+ already (?:consumed|used)$/, `The ${name} was already used, so its tokens are now revoked. ${AGAIN}`],
    [/^grant (?:not found|is expired)$/, CONSENT_ENDED],
    [/^authorization code redirect_uri mismatch$/, 'redirect_uri must be the one in the authorization request.'],
    [/^(?:code_verifier|unsupported code_challenge)/, "code_verifier must match the request's code_challenge."],
    [/\(referenced account not found\)$/, 'The bank no longer knows the customer.'],
  ];
  const [, description] = causes.find(([pattern]) => pattern.test(detail)) ?? [];
  return description ? { description } : undefined;
}
