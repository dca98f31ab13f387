import { isStringList, listOf, textOf, words } from '../text.ts';
import { MARKER, ownCopy, registrationIdIn, type StoredClient, statementClaims, type Tpp } from './client.ts';
import type { Environment } from './directories.ts';
import type { Licence } from './licence.ts';

/** A TPP's client as the bank sees it. It never holds a secret. */
export interface Application {
  clientId: string;
  /** `suspended` if the bank has suspended its software or its firm. */
  status: 'active' | 'suspended';
  /** Changes with every update, suspension and resumption. Pass it to a change that must not undo another unseen. */
  revision: string;
  /** The statement's `software_client_name`, or the software id where it has none. */
  name: string;
  /** The statement's `software_on_behalf_of_org`, where it names an agent. A consent page must show it too. */
  onBehalfOf?: string;
  softwareId: string;
  orgId: string;
  orgName: string | undefined;
  /** The firm's number at its regulator, such as its FCA number, where the statement has one. */
  registrationId?: string;
  environment: Environment;
  roles: string[];
  scopes: string[];
  createdAt: Date;
  updatedAt: Date;
  /** The transport certificate that the client last used. Absent until it has used one. */
  certificate?: { subject: string; issuer?: string; thumbprint: string; expiresAt: Date };
  /** The last answer of `licence.check` about the client's software, if there has been one. */
  licence?: Licence;
  /** Set if the option `directories` no longer has the client's directory, which stops the client. */
  isDirectoryGone?: true;
  /** The statement claims of the `attributes` option, with the environment as a suffix: `software_id_sandbox`. */
  attributes: Record<string, unknown>;
  /** The descriptions from the `attributes` option, under the same names. */
  attributeDescriptions: Record<string, string>;
  /** The registered client metadata, without the secret and the statement. */
  metadata: Record<string, unknown>;
}

/** The revision of a software or a firm that has never been suspended or resumed. */
export const UNCHANGED = 'none';

/** An application's revision joins those of its client, its software's suspension and its firm's. */
export function revisionOf({ payload, statusRevisions }: StoredClient<Tpp>): string {
  const [software = UNCHANGED, firm = UNCHANGED] = statusRevisions ?? [];
  return `${payload[MARKER].revision}.${software}.${firm}`;
}

export function partsOf(revision: string): Record<'client' | 'software' | 'firm', string | undefined> {
  const [client, software, firm] = revision.split('.');
  return { client, software, firm };
}

export function toApplication(
  stored: StoredClient<Tpp>,
  wanted: readonly { name: string; description?: string | undefined }[],
): Application {
  const { payload, suspended, certificate } = stored;
  const { [MARKER]: marker, client_secret: _secret, software_statement: _statement, ...metadata } = ownCopy(payload);
  const claims = statementClaims(payload);
  const present = wanted.filter(({ name }) => Object.hasOwn(claims, name) && claims[name] !== null);
  const suffixed = (name: string): string => `${name}_${marker.environment}`;
  const onBehalfOf = textOf(claims.software_on_behalf_of_org)?.trim();
  const registrationId = registrationIdIn(claims);
  if (isStringList(metadata.grant_types))
    metadata.grant_types = metadata.grant_types.filter((type) => type !== 'implicit');

  return {
    clientId: payload.client_id,
    status: suspended ? 'suspended' : 'active',
    revision: revisionOf(stored),
    name: textOf(claims.software_client_name) ?? payload.software_id,
    ...(onBehalfOf && { onBehalfOf }),
    softwareId: payload.software_id,
    orgId: marker.org_id,
    orgName: textOf(claims.org_name),
    ...(registrationId && { registrationId }),
    environment: marker.environment,
    roles: listOf(claims.software_roles),
    scopes: words(payload.scope),
    createdAt: new Date(payload.client_id_issued_at * 1000),
    updatedAt: new Date(marker.updated_at * 1000),
    ...(certificate && { certificate: { ...certificate, expiresAt: new Date(certificate.expiresAt * 1000) } }),
    attributes: Object.fromEntries(present.map(({ name }) => [suffixed(name), claims[name]])),
    attributeDescriptions: Object.fromEntries(
      present.flatMap(({ name, description }) => (description ? [[suffixed(name), description]] : [])),
    ),
    metadata,
  };
}
