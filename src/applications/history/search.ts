import { setImmediate as nextTurn } from 'node:timers/promises';
import { type AuditEvent, isRefusal, isStatusChange, type Subject, subjectOf } from '../../domain/audit.ts';
import { isStoredTpp } from '../../domain/client.ts';
import type { EventLog, Store } from '../../storage/contract.ts';
import { termOf, termOfFirm, termOfUnknownId, termOfWord, WORD_START, wordsIn } from './keys.ts';

/** The most events that one step reads. */
const MAX_STEP = 1000;
/** The most ids that `byUnknownIds` adds to a search by name. */
const MAX_IDS = 10;

interface Found {
  id: string;
  event: AuditEvent;
}

/** One pass over the index: the events under `term` (all events if undefined) that `keeps` accepts. */
interface Scan {
  term: string | undefined;
  keeps?(event: AuditEvent): boolean;
}

/** Gives at least `count` of a scan's events, newest first, unless fewer lie between the ids `before` and `after`. */
async function runScan(
  log: EventLog,
  { term, keeps }: Scan,
  count: number,
  range: { before?: string; after?: string } = {},
): Promise<Found[]> {
  const found: Found[] = [];
  for (let { before } = range, step = count; ; step = Math.min(step * 8, MAX_STEP)) {
    const read = await log.read(term, before, step);
    const events = read.map(({ id, json }): Found => ({ id, event: JSON.parse(json) }));
    found.push(...events.filter(({ event }) => keeps?.(event) ?? true));
    before = read.at(-1)?.id;
    if (found.length >= count || read.length < step || String(before) < (range.after ?? '')) return found;
    // The memory store never yields to the event loop, so a long scan would block every other request.
    await nextTurn();
  }
}

/** Each word of the search must start a word of the event's names. */
async function byName(log: EventLog, search: string): Promise<Scan[]> {
  const wanted = wordsIn(search);
  // Look up the first word, which is more selective than a later one such as `Ltd`. Skip a word shorter than
  // `WORD_START` if possible, because its term would miss the longer words that start with it.
  const lead = wanted.find(({ length }) => length >= WORD_START) ?? wanted[0];
  if (!lead) return [];
  const keeps = ({ softwareName, orgName }: AuditEvent): boolean => {
    const words = [...wordsIn(softwareName), ...wordsIn(orgName)];
    return wanted.every((start) => words.some((word) => word.startsWith(start)));
  };
  const term = termOfWord(lead);
  const newest = await runScan(log, { term }, MAX_STEP);
  // The usual case in a search for an id, which cannot be told from a name by its form.
  if (newest.length === 0) return [];
  return [{ term, keeps }, ...byUnknownIds(newest.map(({ event }) => event).filter(keeps))];
}

/**
 * When a TPP sends a deleted client's id, or its software id, as `client_id`, the refusal's event has no names. A
 * search by name finds such events through the ids in the TPP's `named` events.
 */
function byUnknownIds(named: AuditEvent[]): Scan[] {
  const ids = named.flatMap(({ type, clientId, softwareId }) => [
    type === 'deleted' ? clientId : undefined,
    softwareId,
  ]);
  return [...new Set(ids.flatMap((id) => id ?? []))].slice(0, MAX_IDS).map((id) => ({ term: termOfUnknownId(id) }));
}

/** A client's software and firm, and when it existed, in milliseconds. A deleted client is known only by its events. */
async function lifeOf(
  { registry, events }: Store,
  clientId: string,
): Promise<(Subject & { from: number; to: number }) | undefined> {
  const stored = await registry.find(clientId);
  if (isStoredTpp(stored))
    return { ...subjectOf(stored.payload), from: stored.payload.client_id_issued_at * 1000, to: Infinity };
  const own = (await runScan(events, { term: termOf(clientId) }, 50))
    .map(({ event }) => event)
    .filter((event) => event.clientId?.toLowerCase() === clientId.toLowerCase());
  const timeOf = (type: string, otherwise: number): number =>
    Date.parse(own.find((event) => event.type === type)?.time ?? '') || otherwise;
  return own[0] && { ...own[0], from: timeOf('registered', 0), to: timeOf('deleted', Infinity) };
}

/**
 * Finds the suspensions and resumptions that affected a client while it existed. Their events may name another client,
 * or only the software or the firm.
 */
async function bySuspension(store: Store, clientId: string): Promise<Scan[]> {
  const { softwareId, orgId, environment, from = 0, to = 0 } = (await lifeOf(store, clientId)) ?? {};
  if (!softwareId || !orgId || !environment) return [];
  const keeps = (event: AuditEvent): boolean =>
    isStatusChange(event) &&
    event.environment === environment &&
    (event.softwareId ?? softwareId) === softwareId &&
    Date.parse(event.time) >= from &&
    Date.parse(event.time) <= to;
  return [termOfFirm(environment, orgId), termOf(softwareId)].map((term) => ({ term, keeps }));
}

/** The newest `count` events below the cursor that a query finds. */
export async function findEvents(
  store: Store,
  { search, refusals, cursor }: { search: string; refusals: boolean; cursor: string | undefined },
  count: number,
): Promise<Found[]> {
  const scans: Scan[] = search
    ? [{ term: termOf(search) }, ...(await byName(store.events, search))]
    : [{ term: undefined }];
  if (search && !refusals) scans.push(...(await bySuspension(store, search)));

  let found: Found[] = [];
  for (const { term, keeps } of scans) {
    const passes = (event: AuditEvent): boolean => (!refusals || isRefusal(event)) && (keeps?.(event) ?? true);
    // Once the page is full, nothing older than its last event can join it.
    const more = await runScan(store.events, { term, keeps: passes }, count, {
      before: cursor,
      after: found[count - 1]?.id,
    });
    const byId = new Map([...found, ...more].map((each) => [each.id, each]));
    found = [...byId.values()].sort((one, other) => (one.id < other.id ? 1 : -1)).slice(0, count);
  }
  return found;
}
