import type { Context, Next } from 'koa';
import { isStoredTpp } from '../src/storage/client.ts';
import { isObject } from '../src/text.ts';
import { type Installation, readClient } from './installation.ts';
import type { Target } from './routes.ts';

type Management = Exclude<Target, { call: 'register' }>;

/** Whether a call carries a registration access token that the provider issued before the plugin was added. */
export async function isEarlierClient(installation: Installation, ctx: Context, token: unknown): Promise<boolean> {
  if (!installation.config.features?.registration?.enabled || typeof token !== 'string') return false;
  const found = await installation.store('RegistrationAccessToken').find(token);
  return (
    found?.kind === 'RegistrationAccessToken' &&
    !isStoredTpp(await readClient(installation, ctx, String(found.clientId)))
  );
}

/** Passes such a call to the provider as it is, from the URL that the client was given. */
export async function serveEarlierClient(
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
