import type { EventEmitter } from 'node:events';
import { Refusal } from '../../src/domain/refusal.ts';
import { stateOf } from './request-state.ts';

const ERROR_EVENTS = [
  'authorization.error',
  'backchannel_authentication.error',
  'device_authorization.error',
  'grant.error',
  'introspection.error',
  'pushed_authorization_request.error',
  'revocation.error',
  'userinfo.error',
];

/** Keeps each error in the request's state. The provider gives the error's private detail only to listeners. */
export function watchErrors(provider: EventEmitter): void {
  for (const event of ERROR_EVENTS) {
    provider.on(event, (ctx, error) => {
      stateOf(ctx).error = error;
      // The provider treats any error with `expose` as the caller's mistake, but monitoring listens for `server_error`.
      if (error instanceof Refusal && error.cause !== undefined) provider.emit('server_error', ctx, error.cause);
    });
  }
}

/** The provider sends an error to the client's redirect URI only if the error says so. Otherwise it shows a page. */
export function redirectable(refusal: Refusal): Refusal {
  return Object.assign(refusal, { allow_redirect: true });
}

/** Emits `server_error` for a fault that happens outside the provider's own handling of the request. */
export function reportFault(provider: EventEmitter, ctx: object, fault: unknown): void {
  try {
    provider.emit('server_error', ctx, fault);
  } catch {
    // A listener may expect `ctx.oidc`, which a call has only once it reaches the provider.
  }
}
