import { unescape as unescapeForm } from 'node:querystring';
import type { Context } from 'koa';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { noteCertificate } from '../../src/applications/last-certificate.ts';
import { type AuditEvent, claimOn, type Subject, subjectOf } from '../../src/domain/audit.ts';
import { measureCall } from '../../src/domain/metrics.ts';
import { inAscii, Refusal } from '../../src/domain/refusal.ts';
import { anyOf, isObject, printable, textOf, words } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { verifyChain } from '../../src/trust/certificates/chain.ts';
import { AUTHENTICATING } from '../clients/authenticate.ts';
import { signedParameter } from '../clients/signed.ts';
import type { Installation } from '../installation/installation.ts';
import { echoInteractionId } from '../installation/interaction-id.ts';
import { isTppClient } from '../installation/marks.ts';
import { type Caller, stateOf } from '../installation/request-state.ts';
import { type Explanation, explainAuthentication, explainClientId, explainSubject } from './authentication.ts';
import { explainGrant } from './grant.ts';
import { explainRequestObject } from './request-object.ts';

/** One of the provider's errors, or one of ours. */
type Failure = Error & { status?: unknown; error?: unknown; error_description?: unknown; error_detail?: unknown };

/** These errors tell a polling client that the customer has not decided yet. They are not refusals. */
const WAITING = new Set(['authorization_pending', 'slow_down']);

function explanationOf(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  caller: Caller,
  error: Failure,
): Explanation | undefined {
  const said = String(error.error_description);
  if (error.name === 'InvalidRequestObject') return explainRequestObject(said, error.cause, ctx, caller, installation);
  if (error.name === 'InvalidScope') {
    const { refreshScopes } = stateOf(ctx);
    const scopes = anyOf(refreshScopes ?? words(ctx.oidc.client?.scope ?? ''));
    return { description: `${said}. The ${refreshScopes ? 'refresh token' : 'client'}'s scopes are ${scopes}.` };
  }
  if (!caller.chain) return undefined;
  const detail = String(error.error_detail);
  if (error.name === 'InvalidGrant') return explainGrant(detail, ctx);
  return error.name === 'InvalidClientAuth' ? explainAuthentication(detail, ctx, caller, installation) : undefined;
}

/**
 * Replaces the description in the provider's answer, which may be JSON, a redirect or a page. The provider writes that
 * answer before any hook sees the error.
 */
function reword(ctx: Context, said: string, better: string): void {
  const location = ctx.res.getHeader('Location');
  if (typeof location === 'string') {
    const encoded = (error_description: string): string => String(new URLSearchParams({ error_description }));
    ctx.set(
      'Location',
      location.replace(encoded(said), () => encoded(better)),
    );
  } else if (isObject(ctx.body) && ctx.body.error_description === said) {
    ctx.body.error_description = better;
  } else if (typeof ctx.body === 'string' && ctx.response.is('html')) {
    ctx.body = ctx.body.replace(said, () => better.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`));
  }
}

/**
 * Whether a call with an unknown client id comes from a TPP: its certificate passes check 1, and it names none of the
 * host's clients.
 */
async function isUnknownTpp(
  { trust, certificates }: Installation,
  ctx: KoaContextWithOIDC,
  names: unknown[],
): Promise<boolean> {
  try {
    const chain = verifyChain(certificates.read(ctx.req), trust.anchors, epoch());
    const clients = await Promise.all(
      names.map((name) => (textOf(name) ? ctx.oidc.provider.Client.find(String(name)) : undefined)),
    );
    if (clients.some((client) => client && !isTppClient(client))) return false;
    // Revocation is checked last, so that the host's own clients never wait for a CA.
    await trust.revocations.check(chain, epoch());
    return true;
  } catch {
    return false;
  }
}

function thumbprintOfCaller({ certificates }: Installation, ctx: Context): string | undefined {
  try {
    return certificates.read(ctx.req)[0].thumbprint;
  } catch {
    return undefined;
  }
}

/** Puts the explanation in the answer, and returns the refusal's fields for the audit event. */
function explainRefusal(
  ctx: Context,
  error: Failure | undefined,
  explanation: Explanation | undefined,
): Pick<AuditEvent, 'error' | 'description' | 'check'> {
  const said = textOf(error?.error_description);
  const better = explanation && inAscii(explanation.description);
  if (said && better) reword(ctx, said, better);
  const detail = error?.name === 'InvalidGrant' && textOf(error.error_detail) ? ` (${error.error_detail})` : '';
  return {
    error: textOf(error?.error) ?? 'server_error',
    description: better ?? (said && printable(said + detail, 500)),
    check: error instanceof Refusal ? error.check : explanation?.check,
  };
}

/** Measures a call at which a client authenticates. If it was refused, explains and records the refusal. */
function finishCall(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  startedAt: number,
  who: () => Subject,
  explanation: Explanation | undefined,
): void {
  const { status, oidc } = ctx;
  const interactionId = echoInteractionId(ctx);
  const answer = status < 400 ? undefined : explainRefusal(ctx, stateOf(ctx).error, explanation);
  const refusal = WAITING.has(answer?.error ?? '') ? undefined : answer;
  measureCall(oidc.route, refusal ? status : 200, refusal?.check, startedAt);
  if (!refusal) return;
  const origin = { actor: { kind: 'tpp' as const }, thumbprint: thumbprintOfCaller(installation, ctx), interactionId };
  installation.audit({ type: 'client_refused', ...origin, ...who(), endpoint: oidc.route, status, ...refusal });
}

/** RFC 6749 section 2.3.1. */
function basicClientId(ctx: Context): string | undefined {
  const [, credentials = ''] = /^basic +(\S+)$/i.exec(ctx.get('authorization')) ?? [];
  const [, id] = /^([^:]+):/.exec(Buffer.from(credentials, 'base64').toString()) ?? [];
  return id && unescapeForm(id.replaceAll('+', ' '));
}

async function answerUnknownTpp(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  startedAt: number,
  error: Failure,
): Promise<void> {
  const assertion = signedParameter(ctx, 'client_assertion');
  const clientId = ctx.oidc.params?.client_id ?? basicClientId(ctx);
  const { sub, iss } = assertion?.claims ?? {};
  if (!(await isUnknownTpp(installation, ctx, [clientId, sub, iss]))) return;
  const detail = String(error.error_detail ?? error.error_description);
  const isAboutId = /^(?:sub \(JWT subject\)|client not found|client_id mismatch)/.test(detail);
  const explanation = assertion
    ? isAboutId && explainSubject(assertion, clientId)
    : detail === 'client not found' && explainClientId(clientId);
  const claimed = [clientId, sub, iss].map(textOf).find(Boolean);
  finishCall(
    installation,
    ctx,
    startedAt,
    () => ({ claimedClientId: claimed && printable(claimed, 100) }),
    explanation || undefined,
  );
}

/**
 * Records a refused authorization request. A browser brings no certificate, so only a verified request object proves
 * who sent it. The status is taken from the error, because the answer is usually a redirect.
 */
function refuseAuthorization(
  { audit }: Installation,
  ctx: KoaContextWithOIDC,
  { stored: { payload } }: Caller,
  explanation: Explanation | undefined,
): void {
  const error: Failure | undefined = stateOf(ctx).error;
  audit({
    type: 'client_refused',
    actor: { kind: 'tpp' },
    interactionId: echoInteractionId(ctx),
    ...(ctx.oidc.trusted?.length ? subjectOf(payload) : claimOn(payload)),
    endpoint: 'authorization',
    status: Number(error?.status ?? ctx.status),
    ...explainRefusal(ctx, error, explanation),
  });
}

/** Runs after the provider has answered. Tells a TPP why it was refused, and records the refusal for the bank. */
export function completeAnswer(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  startedAt: number,
): Promise<void> | undefined {
  const { caller, error } = stateOf(ctx);
  const explanation = caller && error && explanationOf(installation, ctx, caller, error);
  if (ctx.oidc.route === 'authorization' || ctx.oidc.route === 'resume') {
    if (caller && (error || ctx.status >= 500)) refuseAuthorization(installation, ctx, caller, explanation);
  } else if (!AUTHENTICATING.has(ctx.oidc.route)) {
    if (explanation) explainRefusal(ctx, error, explanation);
  } else if (caller) {
    const { payload } = caller.stored;
    if (caller.chain && ctx.status < 400) noteCertificate(installation, caller.stored, caller.chain);
    finishCall(installation, ctx, startedAt, () => (caller.chain ? subjectOf(payload) : claimOn(payload)), explanation);
  } else if (error && !ctx.oidc.client && ctx.status < 500) {
    return answerUnknownTpp(installation, ctx, startedAt, error);
  }
  return undefined;
}
