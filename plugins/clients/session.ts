import type { KoaContextWithOIDC } from 'oidc-provider';

/**
 * Gives a TPP's journey an empty session, in place of the browser's session with the bank. The provider neither saves a
 * destroyed session nor sets its cookie, and links an interaction only to a session that has ids.
 */
export function leaveSession({ oidc }: KoaContextWithOIDC): void {
  const session = Object.assign(new oidc.provider.Session(), { uid: undefined, jti: undefined, destroyed: true });
  Object.assign(oidc, { session });
  oidc.entity('Session', session);
}
