import { z } from 'zod';
import { belongsToAnother } from '../../src/consents/record.ts';
import { CONSENT_ENDED, Refusal, unavailable } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import { shown, words } from '../../src/text.ts';
import { awaitHook, epoch } from '../../src/time.ts';
import { redirectable } from '../installation/errors.ts';
import { denied, refusal } from './refusals.ts';
import type { AuthorizationRequest } from './request.ts';

const SECONDS_TO_ANSWER = 10;

/** A database gives `null` for an empty column. */
const answer = z
  .object({
    id: z.string("add the consent's id, as your own records spell it"),
    clientId: z.string().min(1),
    scope: z.string().regex(/\S/, 'expected a scope').transform(words),
    longLived: z.boolean().nullish().transform(Boolean),
    expiresAt: z
      .date()
      .transform((date) => epoch(date))
      .nullish(),
    accountId: z.string().min(1).nullish(),
  })
  .nullish();

/** An answer of `findConsent`, checked. */
export type FoundConsent = NonNullable<z.output<typeof answer>>;

/** The bank's consent of exactly this id. A database may find `ABC` for `abc`, and `revoke` would then miss its tokens. */
export async function askBank(
  { findConsent }: Settings,
  consentId: string,
  use: 'authorisation' | 'refresh',
): Promise<FoundConsent | undefined> {
  try {
    const given = await awaitHook('findConsent', findConsent?.(consentId, { use }), SECONDS_TO_ANSWER);
    const parsed = answer.safeParse(given);
    if (parsed.success) return parsed.data?.id === consentId ? parsed.data : undefined;
    throw new TypeError(`findConsent gave neither a consent nor nothing: ${z.prettifyError(parsed.error)}`);
  } catch (error) {
    throw redirectable(unavailable('The bank cannot look up the consent', error ?? new Error('findConsent failed')));
  }
}

export function hasExpired({ expiresAt }: FoundConsent): boolean {
  return (expiresAt ?? Infinity) <= epoch();
}

/**
 * Looks up the consent that a request names, and refuses with `error` unless the request's client may have it authorised
 * now.
 */
export async function requireConsent(
  settings: Settings,
  { consentId, namedIn, clientId, scopes }: AuthorizationRequest,
  error: 'invalid_request' | 'access_denied',
): Promise<FoundConsent> {
  if (!consentId) throw refusal(error, `${namedIn} must be the id of a consent, as a string.`);
  const consent = await askBank(settings, consentId, 'authorisation');
  // Another client's consent gets the same error as an unknown id, so that ids cannot be probed.
  if (consent?.clientId !== clientId)
    throw refusal(error, `${namedIn} names no consent of this client that can be authorised now.`);
  if (hasExpired(consent)) throw refusal(error, 'The consent has expired.');
  const missing = consent.scope.find((scope) => !scopes.includes(scope));
  if (missing) throw refusal(error, `The consent needs the scope ${shown(missing)} in the request.`);
  return consent;
}

/** The bank's own records have the last word on a refresh, even if the store and the adapter were restored. */
export async function requireRefreshable(
  settings: Settings,
  consentId: string,
  { clientId, accountId }: { clientId?: string | undefined; accountId?: string | undefined },
): Promise<void> {
  const consent = await askBank(settings, consentId, 'refresh');
  if (!consent || hasExpired(consent) || consent.clientId !== clientId || belongsToAnother(consent, accountId))
    throw new Refusal(400, 'invalid_grant', CONSENT_ENDED);
}

/** A second tab can replace the interaction's cookie, and the customer must not approve what the page did not show. */
export function requireShownConsent(request: AuthorizationRequest, shownId: string): void {
  if (request.consentId !== shownId)
    throw denied('The customer was shown another consent than the one in this request.');
}
