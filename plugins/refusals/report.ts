import type { Context } from 'koa';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { type AuditEvent, claimOn, type Subject, subjectOf } from '../../src/domain/audit.ts';
import { measureCall } from '../../src/domain/metrics.ts';
import { inAscii, Refusal } from '../../src/domain/refusal.ts';
import { html } from '../../src/html.ts';
import { isObject, printable, textOf } from '../../src/text.ts';
import { AUTHENTICATING } from '../clients/authenticate.ts';
import type { Installation } from '../installation/installation.ts';
import { echoInteractionId } from '../installation/interaction-id.ts';
import { type Caller, stateOf } from '../installation/request-state.ts';
import type { Explanation } from './authentication.ts';
import { explain, type Failure } from './explain.ts';
import { isUnknownTpp, namedIds } from './unknown-client.ts';

// This folder is not on the trust path. Its one entry, `reportCall`, runs after the provider has answered. In that
// answer it changes only the text of `error_description`, and adds the interaction id.

/** These errors tell a polling client that the customer has not decided yet. They are not refusals. */
const WAITING = new Set(['authorization_pending', 'slow_down']);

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
    ctx.body = ctx.body.replace(said, () => html`${better}`.markup);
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
function applyExplanation(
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
  const answer = status < 400 ? undefined : applyExplanation(ctx, stateOf(ctx).error, explanation);
  const refusal = WAITING.has(answer?.error ?? '') ? undefined : answer;
  measureCall(oidc.route, refusal ? status : 200, refusal?.check, startedAt);
  if (!refusal) return;
  const origin = { actor: { kind: 'tpp' as const }, thumbprint: thumbprintOfCaller(installation, ctx), interactionId };
  installation.audit({ type: 'client_refused', ...origin, ...who(), endpoint: oidc.route, status, ...refusal });
}

/**
 * Records a refused authorization request. A browser brings no certificate, so only a verified request object proves
 * who sent it. The status is taken from the error, because the answer is usually a redirect.
 */
function recordAuthorization(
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
    ...applyExplanation(ctx, error, explanation),
  });
}

async function reportUnknownClient(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  startedAt: number,
  error: Failure,
): Promise<void> {
  if (!(await isUnknownTpp(installation, ctx))) return;
  const [claimed] = namedIds(ctx);
  const who = (): Subject => ({ claimedClientId: claimed && printable(claimed, 100) });
  finishCall(installation, ctx, startedAt, who, explain(installation, ctx, error));
}

/** Tells a TPP why it was refused, and records the call for the bank. */
export function reportCall(
  installation: Installation,
  ctx: KoaContextWithOIDC,
  startedAt: number,
): Promise<void> | undefined {
  const { caller, error } = stateOf(ctx);
  const explanation = caller && error && explain(installation, ctx, error);
  if (ctx.oidc.route === 'authorization' || ctx.oidc.route === 'resume') {
    if (caller && (error || ctx.status >= 500)) recordAuthorization(installation, ctx, caller, explanation);
  } else if (!AUTHENTICATING.has(ctx.oidc.route)) {
    if (explanation) applyExplanation(ctx, error, explanation);
  } else if (caller) {
    const { payload } = caller.stored;
    finishCall(installation, ctx, startedAt, () => (caller.chain ? subjectOf(payload) : claimOn(payload)), explanation);
  } else if (error && !ctx.oidc.client && ctx.status < 500) {
    return reportUnknownClient(installation, ctx, startedAt, error);
  }
  return undefined;
}
