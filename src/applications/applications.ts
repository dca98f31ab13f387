import { type Application, toApplication } from '../domain/application.ts';
import { subjectOf } from '../domain/audit.ts';
import { isStoredTpp, type StoredClient, type Tpp } from '../domain/client.ts';
import { type Party, partiesOf } from '../domain/parties.ts';
import { deleteClient } from '../registration/deletion.ts';
import type { Records } from '../registration/records.ts';
import type { Index, Store } from '../storage/contract.ts';
import { isObject, shown } from '../text.ts';
import { licenseeOf } from '../trust/licences/licences.ts';
import type { Trust } from '../trust/trust.ts';
import type { ApplicationPage, Applications, ListQuery, StatusChange, Target } from './api.ts';
import { changeSubject, listedSubjects } from './change-subject.ts';
import { technicalContacts } from './contacts.ts';
import { ApplicationsError, needsStore } from './error.ts';
import { listClients } from './list/list.ts';
import { byOperator } from './operator.ts';
import { type Register, readSuspension, readSuspensions, writeStatus } from './suspensions/status.ts';
import { partyNamed, subjectOfParty } from './suspensions/target.ts';

type Bank = Records & { readonly trust: Trust; readonly store: Store | undefined };

/** `records` is asked on each call, as the store is known only once the provider is configured. */
export function createApplications(records: () => Bank): Applications {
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

  function register(): Register {
    const { audit, store } = records();
    return { index: index(), audit, values: store?.values };
  }

  async function partyOf(target: Target): Promise<[Party, client?: Tpp]> {
    if (isObject(target)) return [partyNamed(target)];
    const { payload } = await known(String(target));
    return [partiesOf(payload)[0], payload];
  }

  async function setSuspended(target: Target, suspended: boolean, change?: StatusChange): Promise<void> {
    const origin = byOperator(change);
    const [party, client] = await partyOf(target);
    const subject = client ? subjectOf(client) : await subjectOfParty(records().store, party);
    await writeStatus(register(), party, suspended, { ...origin, ...subject }, change?.revision);
  }

  return {
    get,
    list,
    suspend: (target, change) => setSuspended(target, true, change),
    resume: (target, change) => setSuspended(target, false, change),
    suspension: async (target) => readSuspension(register(), (await partyOf(target))[0]),
    suspensions: async () => readSuspensions(register()),
    async technicalContacts(clientId) {
      const stored = await find(clientId);
      return stored ? technicalContacts(stored.payload) : [];
    },
    listedSubjects: async (clientId) => listedSubjects(records(), (await known(clientId)).payload),
    changeSubject: async (clientId, subjectDn, acting) =>
      changeSubject(records(), (await known(clientId)).payload, subjectDn, byOperator(acting)),
    delete: async (clientId, acting) =>
      deleteClient(records(), await known(clientId), byOperator({ operator: acting?.operator })),
  };
}
