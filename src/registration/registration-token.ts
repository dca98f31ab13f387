import { hash, randomBytes } from 'node:crypto';

// The registration access token (RFC 7592) of a client that registered with plain JSON. The token starts with the
// client id, and its hash is kept in the client's record, so both are written and deleted atomically.

export function newRegistrationToken(clientId: string): string {
  return `${clientId}.${randomBytes(32).toString('base64url')}`;
}

export function clientIdOf(token: string): string | undefined {
  return /^(.{1,36})\.[\w-]{43}$/.exec(token)?.[1];
}

export function hashOf(token: string): string {
  return hash('sha256', token, 'base64url');
}
