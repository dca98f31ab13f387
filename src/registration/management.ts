import { hash, randomBytes } from 'node:crypto';
import type { Occurrence } from '../domain/audit.ts';
import { isStoredTpp, MARKER, type Payload, type StoredClient, type Tpp } from '../domain/client.ts';
import { invalidToken } from '../domain/refusal.ts';
import { type Ledger, rewrite } from '../storage/changes.ts';
import type { Adapter, Clients } from '../storage/contract.ts';
import { reaching } from '../storage/failures.ts';
import { CLOCK_SKEW, epoch } from '../time.ts';
import type { Certificate } from '../trust/certificates/certificate.ts';

/** The client that a bearer token belongs to. */
export interface Bearer {
  readonly stored: StoredClient<Tpp>;
  /** Set where the token is the client's registration access token, which RFC 7592 responses repeat. */
  readonly registrationToken?: string;
  revoke(what: Occurrence): Promise<unknown>;
}

interface Stores extends Ledger {
  readonly clients: Clients;
  /** The `ClientCredentials` adapter. */
  readonly tokens: Adapter;
}

const GET_ONE = 'Send a current client_credentials token of this client, as Authorization: Bearer <token>.';

/**
 * Whether a token belongs to an earlier client with the same id, which an import has reused. Such a token is
 * older than the client. A wrong clock can make the client's own token look older too, so that token is saved with
 * `clientIssuedAt`.
 */
export function predates(token: Payload, { client_id_issued_at: issuedAt }: Payload): boolean {
  return token.clientIssuedAt !== issuedAt && Number(token.iat) < Number(issuedAt) - CLOCK_SKEW;
}

// The registration access token (RFC 7592) of a client that registered with plain JSON. The token starts with the
// client id, and its hash is kept in the client's record, so both are written and deleted atomically.

export function newRegistrationToken(clientId: string): string {
  return `${clientId}.${randomBytes(32).toString('base64url')}`;
}

function clientIdOf(token: string): string | undefined {
  return /^(.{1,36})\.[\w-]{43}$/.exec(token)?.[1];
}

export function hashOf(token: string): string {
  return hash('sha256', token, 'base64url');
}

async function byRegistrationToken(stores: Stores, token: string): Promise<Bearer | undefined> {
  const clientId = clientIdOf(token);
  const stored = clientId ? await stores.clients.find(clientId) : undefined;
  if (!isStoredTpp(stored) || stored.payload[MARKER].token_hash !== hashOf(token)) return undefined;
  const without = (current: Tpp): Tpp => ({ ...current, [MARKER]: { ...current[MARKER], token_hash: undefined } });
  return { stored, registrationToken: token, revoke: (what) => rewrite(stores, stored.payload, without, what) };
}

async function byAccessToken(
  { clients, tokens, audit }: Stores,
  token: string,
  certificate: Certificate,
): Promise<Bearer | undefined> {
  const found = await reaching(() => tokens.find(token));
  if (found?.kind !== 'ClientCredentials' || !(Number(found.exp) > epoch())) return undefined;
  const stored = await clients.find(String(found.clientId));
  if (!isStoredTpp(stored) || predates(found, stored.payload)) return undefined;
  if (found['x5t#S256'] !== certificate.thumbprint) {
    throw invalidToken('The token is bound to another certificate. Use the certificate that it was issued over.');
  }
  async function revoke(what: Occurrence): Promise<void> {
    try {
      await reaching(() => tokens.destroy(token));
    } catch (error) {
      audit.unconfirmed(what);
      throw error;
    }
    audit(what);
  }
  return { stored, revoke };
}

export function readBearerToken(authorization: string): string | undefined {
  return /^bearer +(\S+) *$/i.exec(authorization)?.[1];
}

/** Finds whose token a management call carries. It does not check that the path names the same client. */
export async function identifyBearer(
  stores: Stores,
  token: string | undefined,
  certificate: Certificate,
): Promise<Bearer> {
  if (!token) throw invalidToken(`The call has no bearer token. ${GET_ONE}`);
  const bearer = await (token.includes('.')
    ? byRegistrationToken(stores, token)
    : byAccessToken(stores, token, certificate));
  if (bearer) return bearer;
  throw invalidToken(
    token.startsWith('eyJ')
      ? 'A JWT access token cannot manage a client. Ask for a client_credentials token with no scope, which is opaque.'
      : `The token is unknown, expired, revoked or an end user's. ${GET_ONE}`,
  );
}
