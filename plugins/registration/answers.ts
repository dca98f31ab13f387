import type { Context } from 'koa';
import { MARKER, type Tpp } from '../../src/domain/client.ts';
import { Refusal, unavailable } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import { toResponse } from '../../src/registration/response.ts';
import { isObject, type JsonObject, textOf } from '../../src/text.ts';
import { echoInteractionId } from '../installation/interaction-id.ts';
import { stateOf } from '../installation/request-state.ts';

/** Sets the headers of every answer, and gives the interaction id. */
export function beginAnswer(ctx: Context): string {
  ctx.set('Cache-Control', 'no-store');
  return echoInteractionId(ctx);
}

export function sendClient(
  ctx: Context,
  status: number,
  client: Tpp,
  settings: Settings,
  registrationToken: string | undefined,
): void {
  const body = toResponse(client, settings, stateOf(ctx).admission?.statement.claims);
  if (!client[MARKER].signed) {
    body.registration_client_uri = ctx.oidc.urlFor('client', { clientId: client.client_id });
    body.registration_access_token = registrationToken;
  }
  ctx.status = status;
  ctx.body = body;
}

/**
 * The provider's error response as a `Refusal`. A 400 of the provider's own counts as a failure of the metadata check.
 */
export function providersRefusal(ctx: Context): Refusal {
  const { refusal } = stateOf(ctx);
  if (refusal) return refusal;
  if (ctx.status < 400 || ctx.status >= 500) return unavailable('The bank could not complete the call');
  const body: JsonObject = isObject(ctx.body) ? ctx.body : {};
  const description = textOf(body.error_description) ?? 'The bank refused the call.';
  const check = ctx.status === 400 ? 'metadata' : undefined;
  return new Refusal(ctx.status, textOf(body.error) ?? 'invalid_request', description, { check });
}

export function sendRefusal(
  ctx: Context,
  refusal: Refusal,
  challenge: { realm: string; hasToken: boolean } | undefined,
): void {
  const { status, error, error_description, retryAfter } = refusal;
  ctx.status = status;
  ctx.body = { error, error_description };
  if (retryAfter) ctx.set('Retry-After', String(retryAfter));
  if (status === 408 && ctx.req.httpVersionMajor === 1) ctx.set('Connection', 'close');
  if (status === 401 && challenge) {
    // RFC 6750 section 3.1: no error code for a call that has no token.
    const code = error === 'invalid_token' && challenge.hasToken ? ', error="invalid_token"' : '';
    ctx.set('WWW-Authenticate', `Bearer realm="${encodeURI(challenge.realm)}"${code}`);
  }
}
