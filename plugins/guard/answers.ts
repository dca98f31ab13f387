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

/** RFC 6750 section 3.1: a caller that sent no bearer token gets no error code. */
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
  // `message` is for the bank's logs, and is set even if the TPP gets no body.
  return new GuardError({ status, headers, body, message: error_description }, cause);
}

/** Warns of the cause of a 503, because only Koa has an event for errors. Each kind is logged once a minute at most. */
export function outageWarner(): (refusal: Refusal) => void {
  const warnedAt = new Map<string, number>();
  return ({ status, error_description: kind, cause }) => {
    if (status !== 503 || isWithin(warnedAt.get(kind) ?? -Infinity, WARN_EVERY_MS)) return;
    warnedAt.set(kind, Date.now());
    warn(`tokenGuard answers 503, because ${messageOf(cause)}`);
  };
}
