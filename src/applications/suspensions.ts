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

/** Whether the status is the result of this very call, made at `revision`. */
function isRepeat(status: Status | undefined, suspended: boolean, change: Change, revision: string): boolean {
  return (
    status?.suspended === suspended &&
    (status.replaces ?? UNCHANGED) === revision &&
    isDeepStrictEqual([status.event?.actor, status.event?.reason], [change.actor, change.reason])
  );
}

/**
 * Suspends or resumes. With a `revision`, it acts only if nothing has changed since that was read, and a repeat of the
 * call does nothing. With none, a suspension outlasts other writers, but a resumption never lifts one that it has not read.
 */
export async function writeStatus(
  { registry, audit }: Ledger,
  party: Party,
  suspended: boolean,
  change: Change,
  revision?: string,
): Promise<void> {
  const key = partyKey(party);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const current = await registry.status(key);
    if (revision !== undefined) {
      if (isRepeat(current, suspended, change, revision)) return;
      if ((current?.revision ?? UNCHANGED) !== revision || (current?.suspended ?? false) === suspended)
        throw outdated('suspension');
    } else if (attempt > 0 && !suspended && current?.suspended) throw outdated('suspension');

    const outcome = await audit.change({ type: suspended ? 'suspended' : 'resumed', ...change }, (logged, event) =>
      registry.setStatus(key, { suspended, revision: newRevision(), replaces: current?.revision, event }, logged),
    );
    if (outcome === 'written') return;
  }
  throw keepsChanging();
}
