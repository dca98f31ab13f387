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

/** Where suspensions are stored and audited. */
export interface StatusStorage {
  readonly index: Index;
  readonly audit: Audit;
  /**
   * For the history's copy of a suspension's event, which is the only copy if an earlier release made the suspension.
   */
  readonly values: KeyValues;
}

/** Stored atomically with each change. The history cannot replace it, as that may be off and is written later. */
interface Note {
  event: AuditEvent;
  /** The revision that the change was based on. It lets a repeated call see that it has already succeeded. */
  after?: string;
}

function parseNote(text: string): Note | undefined {
  return text ? JSON.parse(text) : undefined;
}

type Change = Omit<AuditEvent, 'time' | 'type'>;

function hasSameActorAndReason(one: Change, other: Change): boolean {
  return isDeepStrictEqual(one.actor, other.actor) && one.reason === other.reason;
}

/**
 * The event that led to the current status: the note's (`noted`) or the history's (`recorded`). An earlier release
 * changes a status without updating the note, so the history wins if the note is of the wrong type, or is older and by
 * another actor or for another reason.
 */
function causeOfStatus(suspended: boolean, noted?: AuditEvent, recorded?: AuditEvent): AuditEvent | undefined {
  const type = suspended ? 'suspended' : 'resumed';
  if (noted?.type !== type) return recorded?.type === type ? recorded : undefined;
  return recorded?.type === type && recorded.time > noted.time && !hasSameActorAndReason(recorded, noted)
    ? recorded
    : noted;
}

async function readStatus(
  { index, values }: StatusStorage,
  target: Party,
): Promise<{ suspension: Suspension; noteText: string }> {
  const key = partyKey(target);
  // Read the note first. If a change lands between the two reads, the revision is then stale, and cannot be acted on.
  const noteText = await index.statusNote(key);
  const suspended = await index.isSuspended(key);
  // Staff must be able to act whatever is wrong with the history.
  const recorded = suspended ? await latestStatus(values, key).catch(() => undefined) : undefined;
  const event = causeOfStatus(suspended, parseNote(noteText)?.event, recorded);
  const revision = digest(JSON.stringify([suspended, noteText, event]));
  return { suspension: { target, suspended, ...(event && { event }), revision }, noteText };
}

export async function readSuspension(storage: StatusStorage, target: Party): Promise<Suspension> {
  return (await readStatus(storage, target)).suspension;
}

export async function readSuspensions(storage: StatusStorage): Promise<Suspension[]> {
  const parties = (await storage.index.suspensions()).sort().map(partyOf);
  const all: Suspension[] = [];
  while (parties.length > 0)
    all.push(...(await Promise.all(parties.splice(0, READ_STEP).map((party) => readSuspension(storage, party)))));
  const timeOf = ({ event }: Suspension): number => (event ? Date.parse(event.time) : 0);
  return all.filter(({ suspended }) => suspended).sort((one, other) => timeOf(other) - timeOf(one));
}

/** The event in a party's note. It may not match the current status, since an earlier release writes no notes. */
export async function notedEvent(index: Index, party: Party): Promise<AuditEvent | undefined> {
  return parseNote(await index.statusNote(partyKey(party)))?.event;
}

/** Suspends or resumes. With a `revision`, only if nothing has changed since that was read. */
export async function writeStatus(
  storage: StatusStorage,
  party: Party,
  suspended: boolean,
  change: Change,
  revision?: string,
): Promise<void> {
  const { index, audit } = storage;
  const event = { type: suspended ? 'suspended' : 'resumed', ...change } as const;
  const note: Note = { event: { ...event, time: new Date().toISOString() }, after: revision };
  const write = (replaces?: string): Promise<boolean> =>
    index.setSuspended(partyKey(party), suspended, audit.witness(event), { text: JSON.stringify(note), replaces });
  if (revision === undefined) return void (await write());
  if (typeof revision !== 'string') throw new ApplicationsError(`revision is ${shown(revision)}; it must be a string`);

  const { suspension: before, noteText } = await readStatus(storage, party);
  if (before.revision === revision && before.suspended !== suspended && (await write(noteText))) return;
  const now = await readStatus(storage, party);
  const last = parseNote(now.noteText);
  const isRepeat =
    now.suspension.suspended === suspended && last?.after === revision && hasSameActorAndReason(last.event, change);
  if (!isRepeat) throw new Outdated('The suspension has changed since its revision was read, so nothing was changed');
}
