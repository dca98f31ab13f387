import { type Subject, subjectOf } from '../../domain/audit.ts';
import { type Party, partyKey } from '../../domain/parties.ts';
import type { Registry } from '../../storage/contract.ts';
import { DIRECTORY_ID, DIRECTORY_ID_RULE, type JsonObject, shown } from '../../text.ts';
import { ApplicationsError } from '../error.ts';
import { listClients } from '../list/list.ts';

function readId(name: string, id: unknown): string {
  if (typeof id === 'string' && DIRECTORY_ID.test(id)) return id;
  throw new ApplicationsError(`${name} is ${shown(id)}; it must be ${DIRECTORY_ID_RULE}`);
}

/** Validates a target. If it has both ids, as an application or an event does, it stands for the software. */
export function readParty({ softwareId, orgId, environment }: JsonObject): Party {
  if ((!softwareId && !orgId) || (environment !== 'sandbox' && environment !== 'production')) {
    throw new ApplicationsError(
      "Give a client id, or a softwareId or an orgId with an environment ('sandbox' or 'production')",
    );
  }
  return softwareId
    ? { softwareId: readId('softwareId', softwareId), environment }
    : { orgId: readId('orgId', orgId), environment };
}

/**
 * The party with its names, for an audit event. The names come from one of its clients, or else from its last change.
 * Only the store is read, because a suspension must not wait for the host's adapter.
 */
export async function withNames(registry: Registry, party: Party): Promise<Subject> {
  const [client] = (await listClients(registry, { softwareId: party.softwareId, orgId: party.orgId, limit: 1 }))
    .clients;
  const known = client ? subjectOf(client.payload) : (await registry.status(partyKey(party)))?.event;
  const { softwareName, orgName, orgId, registrationId } = known ?? {};
  const ofSoftware = party.softwareId && { ...(orgId && { orgId }), ...(softwareName && { softwareName }) };
  return { ...party, ...ofSoftware, ...(orgName && { orgName }), ...(registrationId && { registrationId }) };
}
