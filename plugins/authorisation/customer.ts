import { decodeJwt } from 'jose/jwt/decode';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { belongsToAnother, OTHER_CUSTOMER } from '../../src/consents/record.ts';
import { epoch } from '../../src/time.ts';
import type { Installation } from '../installation/installation.ts';
import { CA, type Level, SCA } from './arguments.ts';
import type { FoundConsent } from './find-consent.ts';
import type { Journey } from './journey.ts';
import { denied, refusal } from './refusals.ts';
import type { AuthorizationRequest } from './request.ts';

// Checks of the customer who signed in. The provider would answer each of these faults by prompting for another
// sign-in, which would fail in the same way, so they are refused here.

/** A consent that has been authorised stays with its customer. */
export function requireOwner(consent: Pick<FoundConsent, 'accountId'>, accountId: string): void {
  if (belongsToAnother(consent, accountId)) throw denied(OTHER_CUSTOMER);
}

/** The provider gives no code for a customer that the host's `findAccount` does not know. */
export async function requireAccount(
  { config }: Installation,
  ctx: KoaContextWithOIDC,
  accountId: string,
): Promise<void> {
  let isKnown = true;
  try {
    if (config.findAccount) isKnown = (await config.findAccount(ctx, accountId))?.accountId === accountId;
  } catch (error) {
    // A plain `TypeError` means that the hook read a part of `ctx` that the bank's page lacks. That is ignored, as the
    // provider calls the hook again later. Any other error is an outage, including the `TypeError` of a failed `fetch`,
    // which has a cause.
    if (!(error instanceof TypeError) || error.cause) throw error;
  }
  if (!isKnown) throw denied('The bank does not know the customer.');
}

/**
 * A backchannel request is for one customer. Any request may name its customer, with an `id_token_hint` that the provider
 * has verified, or with a value for `sub`.
 */
export async function requireNamedCustomer(
  { config }: Installation,
  { ctx, request, customer }: Journey,
  accountId: string,
): Promise<void> {
  if ((customer ?? accountId) !== accountId) throw denied('The request is for another customer.');
  const named = [
    ...(request.idTokenHint ? [decodeJwt(request.idTokenHint).sub] : []),
    ...('value' in request.sub ? [request.sub.value] : []),
  ];
  if (named.length === 0) return;
  const { client } = ctx.oidc;
  const sub =
    client?.subjectType === 'pairwise' ? await config.pairwiseIdentifier?.(ctx, accountId, client) : accountId;
  if (named.some((name) => name !== sub))
    throw refusal('login_required', 'The customer who signed in is not the one that the request names.');
}

/** Enforces `max_age` and `prompt=login`, which is also what the provider turns `max_age=0` into. */
export function requireRecentSignIn(
  { clockTolerance }: Installation,
  { ctx, startedAt }: Journey,
  authTime: number,
): void {
  const { params = {} } = ctx.oidc;
  if (params.max_age !== undefined && epoch() - authTime > Number(params.max_age))
    throw refusal('login_required', 'The customer signed in longer ago than max_age allows.');
  const needsNew = String(params.prompt).split(' ').includes('login');
  if (needsNew && authTime < startedAt - clockTolerance)
    throw refusal('login_required', 'The request asks for a new sign-in, and the customer signed in before it.');
}

/**
 * The `acr` for the ID token: the level at which the customer signed in. If the TPP's essential `acr` allows only `ca`,
 * an `sca` sign-in is reported as `ca`.
 */
export function levelFor({ acr: { essential, value, values } }: AuthorizationRequest, done: Level): Level {
  const isAsked = (level: string): boolean =>
    (!value || value === level) && (!values || [values].flat().includes(level));
  const met: Level[] = done === SCA ? [SCA, CA] : [CA];
  const level = essential ? met.find(isAsked) : done;
  if (!level) throw denied(`The customer signed in at the level '${done}', which does not meet the essential acr.`);
  return level;
}
