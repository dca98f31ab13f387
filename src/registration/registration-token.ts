import { hash, randomBytes } from 'node:crypto';

// The RFC 7592 token of a plain JSON client. It names its client, and its hash is kept in that client's record,
// so it is written and deleted in the same atomic step as the client.

export function newRegistrationToken(clientId: string): string {
  return `${clientId}.${randomBytes(32).toString('base64url')}`;
}

export function clientIdOf(token: string): string | undefined {
  return /^(.{1,36})\.[\w-]{43}$/.exec(token)?.[1];
}

export function hashOf(token: string): string {
  return hash('sha256', token, 'base64url');
}
