import type { KoaContextWithOIDC } from 'oidc-provider';
import { anyOf, words } from '../../src/text.ts';
import { reportFault } from '../installation/errors.ts';
import type { Host } from '../installation/host.ts';
import { stateOf } from '../installation/request-state.ts';
import { type Explanation, explainAuthentication } from './authentication.ts';
import { explainGrant } from './grant.ts';
import { explainRequestObject } from './request-object.ts';
import { explainUnknownClient } from './unknown-client.ts';

/** One of the provider's errors, or one of ours. */
export type Failure = Error & {
  status?: unknown;
  error?: unknown;
  error_description?: unknown;
  error_detail?: unknown;
};

function findCause(host: Host, ctx: KoaContextWithOIDC, error: Failure): Explanation | undefined {
  const { caller, refreshScopes } = stateOf(ctx);
  const said = String(error.error_description);
  const detail = String(error.error_detail ?? said);
  if (!caller) return explainUnknownClient(detail, ctx);
  if (error.name === 'InvalidRequestObject') return explainRequestObject(said, error.cause, ctx, caller, host);
  if (error.name === 'InvalidScope') {
    const scopes = anyOf(refreshScopes ?? words(ctx.oidc.client?.scope ?? ''));
    return { description: `${said}. The ${refreshScopes ? 'refresh token' : 'client'}'s scopes are ${scopes}.` };
  }
  if (!caller.chain) return undefined;
  if (error.name === 'InvalidGrant') return explainGrant(detail, ctx);
  return error.name === 'InvalidClientAuth' ? explainAuthentication(detail, ctx, caller, host) : undefined;
}

/** Works out why the provider refused a call. It only reads, and never throws, so the refusal stands as it was given. */
export function explain(host: Host, ctx: KoaContextWithOIDC, error: Failure): Explanation | undefined {
  try {
    return findCause(host, ctx, error);
  } catch (fault) {
    reportFault(ctx.oidc.provider, ctx, fault);
    return undefined;
  }
}
