import { type Application, toApplication } from '../domain/application.ts';
import { subjectOf } from '../domain/audit.ts';
import { isStoredTpp, type StoredClient, type Tpp } from '../domain/client.ts';
import { type Party, partiesOf } from '../domain/parties.ts';
import { deleteClient } from '../registration/deletion.ts';
import { isObject, shown } from '../text.ts';
import { directoriesOf, environmentsOf } from '../trust/keystores/directory.ts';
import { licenseeOf } from '../trust/licences.ts';
import type { ApplicationPage, Applications, Change, ListQuery, Target } from './api.ts';
import type { Bank } from './bank.ts';
import { changeSubject, listedSubjects } from './change-subject.ts';
import { technicalContacts } from './contacts.ts';
import { ApplicationsError } from './error.ts';
import { withIssuer } from './issuer.ts';
import { listClients } from './list/list.ts';
import { byOperator } from './operator.ts';
import { outdated, readRevision, requireRevision, softwareRevisionIn } from './revision.ts';
import { readSuspension, readSuspensions, writeStatus, writeStatusAt } from './suspensions/status.ts';
import { readParty, withNames } from './suspensions/target.ts';

/** `bank` is a function, because the store is known only once the provider is configured. */
export function createApplications(bank: () => Bank): Applications {
  async function find(clientId: string): Promise<StoredClient<Tpp> | undefined> {
    const stored = typeof clientId === 'string' && clientId ? await bank().clients.find(clientId) : undefined;
    return isStoredTpp(stored) ? stored : undefined;
  }

  async function mustFind(clientId: string): Promise<StoredClient<Tpp>> {
    const stored = await find(clientId);
    if (!stored) throw new ApplicationsError(`No application has the client id ${shown(clientId)}`);
    return stored;
  }

  async function describe(stored: StoredClient<Tpp>): Promise<Application> {
    const { settings, trust, tokenCertificates } = bank();
    const licence = await trust.licences.known(licenseeOf(stored.payload));
    const certificate = stored.certificate && (await withIssuer(stored.certificate, tokenCertificates));
    return {
      ...toApplication({ ...stored, certificate }, settings.attributes),
      ...(licence && { licence: structuredClone(licence) }),
      ...(directoriesOf(settings.directories, stored.payload).length === 0 && { isDirectoryGone: true }),
    };
  }

  async function get(clientId: string): Promise<Application | undefined> {
    const stored = await find(clientId);
    return stored && describe(stored);
  }

  async function list(query: ListQuery = {}): Promise<ApplicationPage> {
    const { clients, ...rest } = await listClients(bank().registry, query, find);
    const items: Application[] = [];
    // In series, so that reading a long page's licences does not take all the store's connections from TPPs' calls.
    for (const stored of clients) items.push(await describe(stored));
    return { items, ...rest };
  }

  /** The software or firm that a target stands for, and the client if the target is a client id. */
  async function resolve(target: Target): Promise<{ party: Party; stored?: StoredClient<Tpp> }> {
    if (isObject(target)) return { party: readParty(target) };
    const stored = await mustFind(String(target));
    return { party: partiesOf(stored.payload)[0], stored };
  }

  async function setSuspended(target: Target, suspended: boolean, change?: Change): Promise<void> {
    const [origin, revision] = [byOperator(change), readRevision(change)];
    const { party, stored } = await resolve(target);
    const subject = stored ? subjectOf(stored.payload) : await withNames(bank().registry, party);
    const what = { ...origin, ...subject };
    if (revision === undefined) await writeStatus(bank(), party, suspended, what);
    else await writeStatusAt(bank(), party, suspended, what, stored ? softwareRevisionIn(revision, stored) : revision);
  }

  async function remove(clientId: string, change?: Change): Promise<void> {
    const [origin, revision] = [byOperator({ operator: change?.operator }), readRevision(change)];
    const stored = await mustFind(clientId);
    // The hook may delete every consent, so the revision comes first. A suspension from here on, which may be the hook's
    // own, outlasts the client and need not stop the deletion.
    requireRevision(stored, revision);
    await deleteClient(bank(), stored, origin, revision === undefined ? undefined : keepUpdated);
  }

  function keepUpdated(): never {
    if (!bank().settings.beforeDelete) throw outdated('application');
    throw new ApplicationsError(
      "The client was updated during the bank's clean-up, so it was not deleted. The clean-up has run, and is not undone",
    );
  }

  return {
    get,
    list,
    suspend: (target, change) => setSuspended(target, true, change),
    resume: (target, change) => setSuspended(target, false, change),
    suspension: async (target) => readSuspension(bank().registry, (await resolve(target)).party),
    environments: () => environmentsOf(bank().settings.directories),
    suspensions: async () => readSuspensions(bank().registry),
    async technicalContacts(clientId) {
      const stored = await find(clientId);
      return stored ? technicalContacts(stored.payload) : [];
    },
    listedSubjects: async (clientId) => listedSubjects(bank(), (await mustFind(clientId)).payload),
    changeSubject: async (clientId, subjectDn, change) =>
      changeSubject(bank(), await mustFind(clientId), subjectDn, byOperator(change), readRevision(change)),
    delete: remove,
  };
}
