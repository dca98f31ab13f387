import { isDeepStrictEqual } from 'node:util';
import type { Audit, AuditEvent } from '../../domain/audit.ts';
import { type Party, partyKey, partyOf } from '../../domain/parties.ts';
import type { Index, KeyValues } from '../../storage/contract.ts';
import { shown } from '../../text.ts';
import type { Suspension } from '../api.ts';
import { ApplicationsError, Outdated } from '../error.ts';
import { digest } from '../history/keys.ts';
import { latestStatus } from '../history/latest.ts';

/** How many suspensions are read at once. More would take the store's connections from TPPs' calls. */
const READ_STEP = 4;

/** Where suspensions are kept and told. */
export interface Register {
  readonly index: Index;
  readonly audit: Audit;
  /** Has the history's record of a suspension, which is all that an earlier release wrote of it. */
  readonly values?: KeyValues;
}

/** What is stored with each change. The history cannot serve for this: it may be off, and is written behind the call. */
interface Note {
  event: AuditEvent;
  /** The revision that the change was meant for, by which a repeat knows its own work. */
  after?: string;
}

function parseNote(text: string): Note | undefined {
  return text ? JSON.parse(text) : undefined;
}

type Change = Omit<AuditEvent, 'time' | 'type'>;

function isAlike(one: Change, other: Change): boolean {
  return isDeepStrictEqual(one.actor, other.actor) && one.reason === other.reason;
}

/** An earlier release changes a status and leaves the note as it was. */
function eventBehind(suspended: boolean, noted?: AuditEvent, recorded?: AuditEvent): AuditEvent | undefined {
  const type = suspended ? 'suspended' : 'resumed';
  if (noted?.type !== type) return recorded?.type === type ? recorded : undefined;
  return recorded?.type === type && recorded.time > noted.time && !isAlike(recorded, noted) ? recorded : noted;
}

async function read({ index, values }: Register, target: Party): Promise<[Suspension, text: string, Note | undefined]> {
  const key = partyKey(target);
  // First, so that a change which lands between the two reads makes the revision an old one.
  const text = await index.statusNote(key);
  const suspended = await index.isSuspended(key);
  // Staff must be able to act whatever is wrong with the history.
  const recorded = suspended && values ? await latestStatus(values, key).catch(() => undefined) : undefined;
  const note = parseNote(text);
  const event = eventBehind(suspended, note?.event, recorded);
  const revision = digest(JSON.stringify([suspended, text, event]));
  return [{ target, suspended, ...(event && { event }), revision }, text, note];
}

export async function readSuspension(register: Register, target: Party): Promise<Suspension> {
  return (await read(register, target))[0];
}

export async function readSuspensions(register: Register): Promise<Suspension[]> {
  const parties = (await register.index.suspensions()).sort().map(partyOf);
  const all: Suspension[] = [];
  while (parties.length > 0)
    all.push(...(await Promise.all(parties.splice(0, READ_STEP).map((party) => readSuspension(register, party)))));
  const timeOf = ({ event }: Suspension): number => (event ? Date.parse(event.time) : 0);
  return all.filter(({ suspended }) => suspended).sort((one, other) => timeOf(other) - timeOf(one));
}

/** The last change that this release made to a party, whatever its status is now. */
export async function lastChange(index: Index, party: Party): Promise<AuditEvent | undefined> {
  return parseNote(await index.statusNote(partyKey(party)))?.event;
}

/** Suspends or resumes. With a `revision`, only if nothing has changed since that was read. */
export async function writeStatus(
  register: Register,
  party: Party,
  suspended: boolean,
  change: Change,
  revision?: string,
): Promise<void> {
  const { index, audit } = register;
  const event = { type: suspended ? 'suspended' : 'resumed', ...change } as const;
  const note: Note = { event: { ...event, time: new Date().toISOString() }, after: revision };
  const write = (replaces?: string): Promise<boolean> =>
    index.setSuspended(partyKey(party), suspended, audit.witness(event), { text: JSON.stringify(note), replaces });
  if (revision === undefined) return void (await write());
  if (typeof revision !== 'string') throw new ApplicationsError(`revision is ${shown(revision)}; it must be a string`);

  const [before, text] = await read(register, party);
  if (before.revision === revision && before.suspended !== suspended && (await write(text))) return;
  const [now, , last] = await read(register, party);
  const isRepeat = now.suspended === suspended && last?.after === revision && isAlike(last.event, change);
  if (!isRepeat) throw new Outdated('The suspension has changed since its revision was read, so nothing was changed');
}
