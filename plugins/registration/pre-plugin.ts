import type { Context, Next } from 'koa';
import { isStoredTpp, type Payload } from '../../src/domain/client.ts';
import { isObject } from '../../src/text.ts';
import { type Installation, readClient } from '../installation/installation.ts';
import type { Target } from '../installation/routes.ts';

// A "pre-plugin" client registered through the provider's own endpoint before the plugin was added. It is not a TPP, and
// still manages itself with its registration access token.

type Management = Exclude<Target, { call: 'register' }>;

/** A stored registration access token, unless its client is a TPP: such a token would bypass the checks. */
export async function findPrePluginToken(
  installation: Installation,
  ctx: object | undefined,
  id: string,
): Promise<Payload | undefined> {
  const token = await installation.adapters('RegistrationAccessToken').find(id);
  return token && !isStoredTpp(await readClient(installation, ctx, String(token.clientId))) ? token : undefined;
}

/** Whether a call carries a registration access token that the provider issued before the plugin was added. */
export async function isPrePluginClient(installation: Installation, ctx: Context, token: unknown): Promise<boolean> {
  if (!installation.config.features?.registration?.enabled || typeof token !== 'string') return false;
  return (await findPrePluginToken(installation, ctx, token))?.kind === 'RegistrationAccessToken';
}

/** Passes a pre-plugin client's call to the provider unchecked. The response keeps the URL that the client called. */
export async function servePrePluginClient(
  { config, routes }: Installation,
  ctx: Context,
  next: Next,
  target: Management,
): Promise<void> {
  if (target.call !== 'read' && !config.features?.registrationManagement?.enabled) {
    ctx.status = 404;
    return;
  }
  const requested = ctx.path;
  ctx.path = target.path;
  try {
    await next();
  } finally {
    ctx.path = requested;
  }
  const { body } = ctx;
  if (isObject(body) && typeof body.registration_client_uri === 'string') {
    body.registration_client_uri = body.registration_client_uri.replace(`${routes.registration}/`, `${target.base}/`);
  }
}
