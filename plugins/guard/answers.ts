import { INTERACTION_ID } from '../../src/domain/interaction-id.ts';
import type { Refusal } from '../../src/domain/refusal.ts';
import { warn } from '../../src/start-up.ts';
import { messageOf } from '../../src/text.ts';
import { isWithin } from '../../src/time.ts';
import { GuardError, type RefusalBody } from './error.ts';
import type { GuardSettings, Needs } from './settings.ts';
import type { GuardedRequest } from './types.ts';

export type Answer = GuardError<RefusalBody | undefined>;

const WARN_EVERY_MS = 60_000;

interface Call {
  readonly request: GuardedRequest;
  readonly interactionId: string;
  readonly needs: Needs;
}

/** RFC 6750 section 3.1 names no error to a caller that sent no credentials, or those of another scheme. */
function challenge({ status, error, error_description }: Refusal, { request, needs }: Call, realm: string): string {
  const isBearer = /^Bearer(?:\s|$)/i.test(request.headers.authorization ?? '');
  const scope = status === 403 ? needs.scope.join(' ') : '';
  const parameters = Object.entries({ realm, ...(isBearer && { error, error_description, scope }) })
    .filter(([, value]) => value)
    .map(([name, value]) => `${name}="${value.replace(/[^ !#-[\]-~]/g, '?')}"`);
  return `Bearer ${parameters.join(', ')}`;
}

export function answerTo(refusal: Refusal, call: Call, { issuer, errors }: GuardSettings): Answer {
  const { status, error, error_description, retryAfter, cause } = refusal;
  const body = errors === 'oauth' || status === 503 ? { error, error_description } : undefined;
  const headers = {
    ...(body && { 'content-type': 'application/json; charset=utf-8' }),
    'cache-control': 'no-store',
    [INTERACTION_ID]: call.interactionId,
    ...(retryAfter ? { 'retry-after': String(retryAfter) } : { 'www-authenticate': challenge(refusal, call, issuer) }),
  };
  // The bank's logs get the cause also where the TPP gets no body.
  return new GuardError({ status, headers, body, message: error_description }, cause);
}

/** Says why calls get 503, as only Koa has an event for that. An outage does not flood the log. */
export function outageWarner(): (refusal: Refusal) => void {
  const warnedAt = new Map<string, number>();
  return ({ status, error_description: kind, cause }) => {
    if (status !== 503 || isWithin(warnedAt.get(kind) ?? -Infinity, WARN_EVERY_MS)) return;
    warnedAt.set(kind, Date.now());
    warn(`tokenGuard answers 503, because ${messageOf(cause)}`);
  };
}
