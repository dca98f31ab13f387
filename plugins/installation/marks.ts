import type { Client } from 'oidc-provider';
import { MARKER, type Tpp } from '../../src/domain/client.ts';

/** What a TPP's tokens, and introspection of them, say about it. */
type TppClaims = Readonly<Record<'software_environment' | 'software_id' | 'org_id', string>>;

const marks = new WeakMap<Client, TppClaims>();

export function claimsOfTpp(client: Tpp): TppClaims {
  const { environment, org_id } = client[MARKER];
  return { software_environment: environment, software_id: client.software_id, org_id };
}

/** Whether the provider's object is for a client that registered through the plugin, and not one of the host's own. */
export function isTppClient(client: Client | undefined): boolean {
  return client !== undefined && marks.has(client);
}

/** Gives nothing for one of the host's own clients. */
export function claimsOfClient(client: Client | undefined): TppClaims | undefined {
  return client && marks.get(client);
}

export function mark(client: Client, stored: Tpp): void {
  marks.set(client, claimsOfTpp(stored));
}
