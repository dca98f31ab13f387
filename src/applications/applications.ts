import { isStoredTpp, type StoredClient, softwareKey, type Tpp } from '../storage/client.ts';
import type { Index } from '../storage/contract.ts';
import { printable, shown } from '../text.ts';
import { licenseeOf } from '../trust/licences/licences.ts';
import type { Trust } from '../trust/trust.ts';
import type { Acting, ApplicationPage, Applications, ListQuery } from './api.ts';
import { type Application, toApplication } from './application.ts';
import { type Origin, subjectOf } from './audit.ts';
import { deleteClient, type Records } from './deletion.ts';
import { ApplicationsError, needsStore } from './error.ts';
import { listClients } from './list.ts';

function originOf(acting: Acting | undefined): Origin {
  return { actor: { kind: 'bank', ...(acting?.operator && { name: printable(String(acting.operator), 200) }) } };
}

function reasonOf(reason: unknown): { reason?: string } {
  if (typeof reason !== 'string' && reason !== undefined && reason !== null)
    throw new ApplicationsError(`reason is ${shown(reason)}; it must be a string`);
  const line = reason?.replace(/\s+/g, ' ').trim();
  return line ? { reason: printable(line, 500) } : {};
}

/** `records` is asked on each call, as the store is known only once the provider is configured. */
export function createApplications(records: () => Records & { readonly trust: Trust }): Applications {
  function index(): Index {
    const found = records().registry.index;
    if (!found) throw needsStore('Listing and suspending need');
    return found;
  }

  async function find(clientId: string): Promise<StoredClient<Tpp> | undefined> {
    const stored = typeof clientId === 'string' && clientId ? await records().registry.find(clientId) : undefined;
    return isStoredTpp(stored) ? stored : undefined;
  }

  async function known(clientId: string): Promise<StoredClient<Tpp>> {
    const stored = await find(clientId);
    if (!stored) throw new ApplicationsError(`No application has the client id ${shown(clientId)}`);
    return stored;
  }

  async function describe(stored: StoredClient<Tpp>): Promise<Application> {
    const { settings, trust } = records();
    const licence = await trust.licences.known(licenseeOf(stored.payload));
    return { ...toApplication(stored, settings.attributes), ...(licence && { licence: structuredClone(licence) }) };
  }

  async function get(clientId: string): Promise<Application | undefined> {
    const stored = await find(clientId);
    return stored && describe(stored);
  }

  async function list(query: ListQuery = {}): Promise<ApplicationPage> {
    const { clients, ...rest } = await listClients(records().registry, index(), query);
    const items: Application[] = [];
    // One at a time, so that the licences of a long page leave the store's connections to TPPs' calls.
    for (const stored of clients) items.push(await describe(stored));
    return { items, ...rest };
  }

  async function setSuspended(
    target: Parameters<Applications['resume']>[0],
    suspended: boolean,
    acting?: Parameters<Applications['suspend']>[1],
  ): Promise<void> {
    const reason = reasonOf(acting?.reason);
    const software = typeof target === 'object' && !suspended ? target : undefined;
    const { clientId, softwareId, orgId, environment } = software
      ? { ...software, clientId: undefined, orgId: undefined }
      : subjectOf((await known(String(target))).payload);
    if (!softwareId || (environment !== 'sandbox' && environment !== 'production')) {
      throw new ApplicationsError(
        "resume needs a client id, or a softwareId and an environment ('sandbox' or 'production')",
      );
    }
    const witness = records().audit.witness({
      type: suspended ? 'suspended' : 'resumed',
      ...originOf(acting),
      clientId,
      softwareId,
      orgId,
      environment,
      ...reason,
    });
    await index().setSuspended(softwareKey(environment, softwareId), suspended, witness);
  }

  return {
    get,
    list,
    suspend: (clientId, acting) => setSuspended(clientId, true, acting),
    resume: (target, acting) => setSuspended(target, false, acting),
    delete: async (clientId, acting) => deleteClient(records(), await known(clientId), originOf(acting)),
  };
}
