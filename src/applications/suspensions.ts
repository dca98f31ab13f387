import { isDeepStrictEqual } from 'node:util';
import { UNCHANGED } from '../domain/application.ts';
import { type Occurrence, type Subject, subjectOf } from '../domain/audit.ts';
import { type Party, partyKey, partyOf } from '../domain/parties.ts';
import { keepsChanging, type Ledger, MAX_ATTEMPTS, newRevision } from '../storage/changes.ts';
import type { Registry, Status } from '../storage/contract.ts';
import type { Suspension } from './api.ts';
import { listClients } from './list.ts';
import { outdated } from './revision.ts';

/** How many suspensions are read at once. More would take the store's connections from TPPs' calls. */
const READ_STEP = 4;

type Change = Omit<Occurrence, 'type'>;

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

export async function readSuspension(registry: Registry, target: Party): Promise<Suspension> {
  const { suspended = false, event, revision = UNCHANGED } = (await registry.status(partyKey(target))) ?? {};
  return { target, suspended, ...(event && { event }), revision };
}

export async function readSuspensions(registry: Registry): Promise<Suspension[]> {
  const parties = (await registry.suspended()).sort().map(partyOf);
  const all: Suspension[] = [];
  while (parties.length > 0)
    all.push(...(await Promise.all(parties.splice(0, READ_STEP).map((party) => readSuspension(registry, party)))));
  const timeOf = ({ event }: Suspension): number => (event ? Date.parse(event.time) : 0);
  return all.filter(({ suspended }) => suspended).sort((one, other) => timeOf(other) - timeOf(one));
}

/** Says whether `current` was still the stored status. */
async function replace(
  { registry, audit }: Ledger,
  party: string,
  current: Status | undefined,
  suspended: boolean,
  change: Change,
): Promise<boolean> {
  const outcome = await audit.change({ type: suspended ? 'suspended' : 'resumed', ...change }, (logged, event) =>
    registry.setStatus(party, { suspended, revision: newRevision(), replaces: current?.revision, event }, logged),
  );
  return outcome === 'written';
}

/** Suspends or resumes. A suspension outlasts other writers, but a resumption never lifts one that it has not read. */
export async function writeStatus(ledger: Ledger, party: Party, suspended: boolean, change: Change): Promise<void> {
  const key = partyKey(party);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const current = await ledger.registry.status(key);
    if (attempt > 0 && !suspended && current?.suspended) throw outdated('suspension');
    if (await replace(ledger, key, current, suspended, change)) return;
  }
  throw keepsChanging();
}

/** Suspends or resumes, only if nothing has changed since `revision` was read. A repeat of the call does nothing. */
export async function writeStatusAt(
  ledger: Ledger,
  party: Party,
  suspended: boolean,
  change: Change,
  revision: string,
): Promise<void> {
  const key = partyKey(party);
  const current = await ledger.registry.status(key);
  const isDue = (current?.revision ?? UNCHANGED) === revision && (current?.suspended ?? false) !== suspended;
  if (isDue && (await replace(ledger, key, current, suspended, change))) return;

  const last = await ledger.registry.status(key);
  const isRepeat =
    last?.suspended === suspended &&
    (last.replaces ?? UNCHANGED) === revision &&
    isDeepStrictEqual([last.event?.actor, last.event?.reason], [change.actor, change.reason]);
  if (!isRepeat) throw outdated('suspension');
}
