import { isObject, printable, textOf } from '../text.ts';
import type { Environment } from './directories.ts';

/** What oidc-provider stores for one instance of a model. */
export type Payload = Record<string, unknown>;

/** Marks a stored client as registered through the checks. The provider never sees it, so no request can write it. */
export const MARKER = 'obie_dcr';

export interface Marker {
  environment: Environment;
  /** The `id` of the directory whose key verified the statement. Not every stored client has it. */
  directory?: string;
  org_id: string;
  /** Whether it registered with a signed request. */
  signed: boolean;
  statement_iat: number;
  updated_at: number;
  /** Changes on every write, for compare-and-swap. */
  revision: string;
  /** SHA-256 of the registration access token of a client that registered with plain JSON. */
  token_hash?: string;
  /** The host's client defaults as they were written into the client. On load, today's defaults replace them. */
  defaults?: Payload;
}

/** A TPP's client as it is stored: the provider's metadata and the marker. */
export type Tpp = Payload & {
  client_id: string;
  client_id_issued_at: number;
  scope: string;
  jwks_uri: string;
  software_id: string;
  software_statement: string;
  [MARKER]: Marker;
};

/** The transport certificate that a client last used. It is stored apart, so writing it cannot race with an update. */
export interface UsedCertificate {
  subject: string;
  /** An earlier release noted none. */
  issuer?: string;
  thumbprint: string;
  expiresAt: number;
}

export interface StoredClient<Client extends Payload = Payload> {
  payload: Client;
  /** Whether the client's software or its firm is suspended. */
  suspended: boolean;
  /** The revisions of those two statuses. Absent where neither has ever changed. */
  statusRevisions?: readonly [software: string | undefined, firm: string | undefined];
  certificate?: UsedCertificate;
}

export function isTpp(payload: Payload | undefined): payload is Tpp {
  return isObject(payload?.[MARKER]);
}

/** Copies parsed JSON. Unlike `structuredClone`, it shares the strings, so a copy holds no second statement. */
export function deepCopy<T>(value: T): T {
  if (Array.isArray(value)) return value.map(deepCopy) as T;
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, deepCopy(member)])) as T;
}

/** Requests share a frozen record of a client. This gives a record that its receiver may change. */
export function ownCopy(client: Tpp): Tpp {
  return Object.isFrozen(client) ? deepCopy(client) : client;
}

export function isStoredTpp(stored: StoredClient | undefined): stored is StoredClient<Tpp> {
  return isTpp(stored?.payload);
}

/** Identifies one software in one environment. The client limit and `jti` replay are counted per key. */
export function softwareKey(environment: Environment, softwareId: string): string {
  return `${environment}:${softwareId}`;
}

export function softwareOf(client: Tpp): string {
  return softwareKey(client[MARKER].environment, client.software_id);
}

/** The claims of the stored statement, which was verified before it was stored. */
export function statementClaims(client: Pick<Tpp, 'software_statement'>): Payload {
  return JSON.parse(Buffer.from(client.software_statement.split('.')[1] ?? '', 'base64url').toString());
}

/** What a verified statement calls its software and its firm, and the firm's number. */
export function namesIn(claims: Payload): { softwareName?: string; orgName?: string; registrationId?: string } {
  const [software, firm] = [textOf(claims.software_client_name), textOf(claims.org_name)];
  const number = registrationIdIn(claims);
  return {
    ...(software && { softwareName: printable(software, 200) }),
    ...(firm && { orgName: printable(firm, 200) }),
    ...(number && { registrationId: printable(number, 200) }),
  };
}

/** The firm's number at its regulator, such as its FCA number. */
export function registrationIdIn({ organisation_competent_authority_claims: authority }: Payload): string | undefined {
  const id = isObject(authority) ? authority.registration_id : undefined;
  return typeof id === 'number' ? String(id) : textOf(id);
}
