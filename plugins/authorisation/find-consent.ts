import { z } from 'zod';
import { unavailable } from '../../src/domain/refusal.ts';
import { awaitHook } from '../../src/hook.ts';
import type { Settings } from '../../src/options/settings.ts';
import { expectation } from '../../src/schema-messages.ts';
import { shown, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { redirectable } from '../installation/errors.ts';
import { denied, refusal } from './refusals.ts';
import { INTENT_CLAIM, type Request } from './request.ts';

const SECONDS_TO_ANSWER = 10;
const WHERE = `claims.id_token.${INTENT_CLAIM}.value`;

/** A database gives `null` for an empty column. */
const answer = z
  .object({
    clientId: z.string().min(1),
    scope: z.string().regex(/\S/, 'expected a scope').transform(words),
    longLived: z.boolean().nullish(),
    expiresAt: z
      .date()
      .transform((date) => epoch(date))
      .nullish(),
    accountId: z.string().min(1).nullish(),
  })
  .nullish();

/** An answer of `findConsent`, checked. */
export type FoundConsent = NonNullable<z.output<typeof answer>>;

async function askBank({ findConsent }: Settings, consentId: string): Promise<FoundConsent | null | undefined> {
  try {
    const given = await awaitHook('findConsent', findConsent?.(consentId), SECONDS_TO_ANSWER);
    const parsed = answer.safeParse(given, { error: expectation });
    if (parsed.success) return parsed.data;
    throw new TypeError(`findConsent gave neither a consent nor nothing: ${z.prettifyError(parsed.error)}`);
  } catch (error) {
    throw redirectable(unavailable('The bank cannot look up the consent', error ?? new Error('findConsent failed')));
  }
}

/** Looks up the consent that a request names, and refuses unless the request's client may have it authorised now. */
export async function requireConsent(settings: Settings, request: Request): Promise<FoundConsent> {
  if (!request.consentId) throw refusal('invalid_request', `${WHERE} must be the id of a consent, as a string.`);
  const consent = await askBank(settings, request.consentId);
  // Another client's consent gets the same error as an unknown id, so that ids cannot be probed.
  if (consent?.clientId !== request.clientId)
    throw refusal('invalid_request', `${WHERE} names no consent of this client that can be authorised now.`);
  if ((consent.expiresAt ?? Infinity) <= epoch()) throw refusal('invalid_request', 'The consent has expired.');
  const missing = consent.scope.find((scope) => !request.scopes.includes(scope));
  if (missing) throw refusal('invalid_request', `The consent needs the scope ${shown(missing)} in the request.`);
  return consent;
}

/** A second tab can replace the interaction's cookie, and the customer must not approve what the page did not show. */
export function requireShownConsent(request: Request, shownId: string): void {
  if (request.consentId !== shownId)
    throw denied('The customer was shown another consent than the one in this request.');
}
