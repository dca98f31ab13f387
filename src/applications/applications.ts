import { type Application, toApplication } from '../domain/application.ts';
import { subjectOf } from '../domain/audit.ts';
import { isStoredTpp, type StoredClient, statementClaims, type Tpp, type UsedCertificate } from '../domain/client.ts';
import { type Party, partiesOf } from '../domain/parties.ts';
import { deleteClient } from '../registration/deletion.ts';
import { isObject, type JsonObject, shown, textOf } from '../text.ts';
import { directoriesOf, environmentsOf } from '../trust/keystores/directory.ts';
import { licenseeOf } from '../trust/licences.ts';
import type { TokenCertificates } from '../trust/token-certificates.ts';
import type { ApplicationPage, Applications, Change, Contact, ListQuery, Target } from './api.ts';
import { ApplicationsError, byOperator, readParty, readRevision } from './arguments.ts';
import type { BackOffice } from './back-office.ts';
import { changeSubject, listedSubjects } from './change-subject.ts';
import { nameText } from './last-certificate.ts';
import { listClients } from './list.ts';
import { outdated, requireRevision, softwareRevisionIn } from './revision.ts';
import { readSuspension, readSuspensions, withNames, writeStatus } from './suspensions.ts';

/** The directory often puts a contact's type in its `name`, and sometimes only there. */
function readContact(given: JsonObject): Contact & { type: string } {
  const name = textOf(given.name);
  const isType = /^(?:technical|business)$/i.test(name ?? '');
  const named = ['Technical', 'Business'].find((each) => name?.toLowerCase().includes(each.toLowerCase()));
  const type = textOf(given.type) ?? named ?? 'Other';
  return { type, name: isType ? undefined : name, email: textOf(given.email), phone: textOf(given.phone) };
}

/** Where the statement has no technical contact, any other is better than none. Each of those keeps its `type`. */
function technicalContacts(client: Tpp): Contact[] {
  const all = [statementClaims(client).org_contacts].flat().filter(isObject).map(readContact);
  const usable = all.filter(({ name, email, phone }) => name ?? email ?? phone);
  const technical = usable.filter(({ type }) => /technical/i.test(type));
  return technical.length > 0 ? technical.map(({ type: _technical, ...contact }) => contact) : usable;
}

/** An earlier release noted no issuer, so its certificates get theirs from the chain that was kept for their tokens. */
async function withIssuer(certificate: UsedCertificate, chains: TokenCertificates): Promise<UsedCertificate> {
  const chain = certificate.issuer === undefined && (await chains.find(certificate.thumbprint));
  return chain ? { ...certificate, issuer: nameText(chain[0].issuer) } : certificate;
}

/** `office` is a function, because the store is known only once the provider is configured. */
export function createApplications(office: () => BackOffice): Applications {
  async function find(clientId: string): Promise<StoredClient<Tpp> | undefined> {
    const stored = typeof clientId === 'string' && clientId ? await office().clients.find(clientId) : undefined;
    return isStoredTpp(stored) ? stored : undefined;
  }

  async function mustFind(clientId: string): Promise<StoredClient<Tpp>> {
    const stored = await find(clientId);
    if (!stored) throw new ApplicationsError(`No application has the client id ${shown(clientId)}`);
    return stored;
  }

  async function describe(stored: StoredClient<Tpp>): Promise<Application> {
    const { settings, trust, tokenCertificates } = office();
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
    const { clients, ...rest } = await listClients(office().registry, query, find);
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
    const subject = stored ? subjectOf(stored.payload) : await withNames(office().registry, party);
    const seen = stored && revision !== undefined ? softwareRevisionIn(revision, stored) : revision;
    await writeStatus(office(), party, suspended, { ...origin, ...subject }, seen);
  }

  async function remove(clientId: string, change?: Change): Promise<void> {
    const [origin, revision] = [byOperator({ operator: change?.operator }), readRevision(change)];
    const stored = await mustFind(clientId);
    // The hook may delete every consent, so the revision comes first. A suspension from here on, which may be the hook's
    // own, outlasts the client and need not stop the deletion.
    requireRevision(stored, revision);
    await deleteClient(office(), stored, origin, revision === undefined ? undefined : keepUpdated);
  }

  function keepUpdated(): never {
    if (!office().settings.beforeDelete) throw outdated('application');
    throw new ApplicationsError(
      "The client was updated during the bank's clean-up, so it was not deleted. The clean-up has run, and is not undone",
    );
  }

  return {
    get,
    list,
    suspend: (target, change) => setSuspended(target, true, change),
    resume: (target, change) => setSuspended(target, false, change),
    suspension: async (target) => readSuspension(office().registry, (await resolve(target)).party),
    environments: () => environmentsOf(office().settings.directories),
    suspensions: async () => readSuspensions(office().registry),
    async technicalContacts(clientId) {
      const stored = await find(clientId);
      return stored ? technicalContacts(stored.payload) : [];
    },
    listedSubjects: async (clientId) => listedSubjects(office(), (await mustFind(clientId)).payload),
    changeSubject: async (clientId, subjectDn, change) =>
      changeSubject(office(), await mustFind(clientId), subjectDn, byOperator(change), readRevision(change)),
    delete: remove,
  };
}
