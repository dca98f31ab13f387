import { INTERACTION_ID } from '../../src/domain/interaction-id.ts';
import { invalidToken, type Refusal, unavailable } from '../../src/domain/refusal.ts';
import { warn } from '../../src/start-up.ts';
import { messageOf, shown } from '../../src/text.ts';
import { isWithin } from '../../src/time.ts';
import type { Reply } from '../../src/trust/http/api-call.ts';
import { describeReply } from '../../src/trust/http/explain.ts';
import type { GuardError, GuardedRequest } from './api.ts';
import type { GuardSettings, Needs } from './settings.ts';

// What the TPP and the bank are told of a call that the guard has refused.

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

export function answerTo(
  refusal: Refusal,
  call: Call,
  { issuer, errors }: GuardSettings,
): ConstructorParameters<typeof GuardError>[0] {
  const { status, error, error_description, retryAfter } = refusal;
  const body = errors === 'oauth' || status === 503 ? { error, error_description } : undefined;
  const headers = {
    ...(body && { 'content-type': 'application/json; charset=utf-8' }),
    'cache-control': 'no-store',
    [INTERACTION_ID]: call.interactionId,
    ...(retryAfter ? { 'retry-after': String(retryAfter) } : { 'www-authenticate': challenge(refusal, call, issuer) }),
  };
  // `message` is for the bank's logs, and is set even if the TPP gets no body.
  return { status, headers, body, message: error_description };
}

/** Why the provider's reply is no introspection answer. */
export function whyNoAnswer(reply: Reply, { clientId, privateKey }: GuardSettings): Error {
  const { status, body } = reply;
  if (status === 400 && body.error === 'unsupported_token_type')
    return invalidToken('The token is a JWT. This API takes only opaque access tokens.');
  if (status !== 401 && body.error !== 'invalid_client')
    return new Error(`${describeReply(reply)}, which is no introspection answer`);
  const cure = `check the options clientId (${shown(clientId)}) and ${privateKey ? 'privateKey' : 'clientSecret'}`;
  return unavailable(
    "The bank's authorisation server refused this API's own credentials",
    new Error(`${describeReply(reply)}: ${cure}`),
  );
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
