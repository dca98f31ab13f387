import { setImmediate as nextTurn } from 'node:timers/promises';
import { type AuditEvent, isRefusal, isStatusChange, type Subject, subjectOf } from '../../domain/audit.ts';
import type { EventLog, Registry, Store } from '../../storage/contract.ts';
import { comparable, readSummary } from '../../storage/summary.ts';
import { linesOf } from '../list.ts';
import { type Searched, searchFor } from '../search.ts';
import { termOf, termOfFirm } from './logged-event.ts';

/** The most events that one step reads. */
const MAX_STEP = 1000;
/** The most ids that a search adds to itself. */
const MAX_IDS = 10;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

const isClaim = ({ claimedClientId }: AuditEvent): boolean => claimedClientId !== undefined;

interface Query {
  search: string;
  refusals: boolean;
  filter(event: AuditEvent): boolean;
  cursor: string | undefined;
}

type Life = Subject & { from: number; to: number };

interface Found {
  id: string;
  event: AuditEvent;
}

/** One pass over the index: the events under `term` (all events if undefined) that `keeps` accepts. */
interface Scan {
  term: string | undefined;
  keeps?(event: AuditEvent): boolean;
  /** How many events its first step reads. */
  step?: number;
}

/** Gives at least `count` of a scan's events, newest first, unless fewer lie between the ids `before` and `after`. */
async function runScan(
  log: EventLog,
  { term, keeps, step: firstStep }: Scan,
  count: number,
  range: { before?: string; after?: string } = {},
): Promise<Found[]> {
  const found: Found[] = [];
  for (let { before } = range, step = firstStep ?? count; ; step = Math.min(step * 8, MAX_STEP)) {
    const read = await log.read(term, before, step);
    const events = read.map(({ id, json }): Found => ({ id, event: JSON.parse(json) }));
    found.push(...events.filter(({ event }) => keeps?.(event) ?? true));
    before = read.at(-1)?.id;
    if (found.length >= count || read.length < step || String(before) < (range.after ?? '')) return found;
    // The memory store never yields to the event loop, so a long scan would block every other request.
    await nextTurn();
  }
}

/** The newest events in which the text is a verified id. A caller can claim any text as its id, so claims do not count. */
async function withWholeId(log: EventLog, search: string): Promise<AuditEvent[]> {
  const isVerified = (id: string | undefined): boolean => id?.toLowerCase() === search.toLowerCase();
  const newest = (await runScan(log, { term: termOf(search) }, 50)).map(({ event }) => event);
  return newest.filter((event) => [event.clientId, event.softwareId, event.orgId].some(isVerified));
}

/** For a software's or a firm's id: the calls that only named one of its clients, and the firm's suspensions. */
function byClients(own: AuditEvent[]): Scan[] {
  const clients = new Set(own.flatMap(({ clientId }) => (clientId ? termOf(clientId) : [])));
  const firms = new Set(
    own.flatMap(({ environment, orgId }) => (environment && orgId ? termOfFirm(environment, orgId) : [])),
  );
  return [
    ...[...clients].slice(0, MAX_IDS).map((term) => ({ term, keeps: isClaim })),
    ...[...firms].map((term) => ({ term, keeps: isStatusChange })),
  ];
}

/** Whether an event is about an application that the list finds. The event may have an older name, or none. */
async function aboutListed(
  registry: Registry,
  matches: (searched: Searched) => boolean,
): Promise<(event: AuditEvent) => boolean> {
  const [ids, firms] = [new Set<string | undefined>(), new Set<string | undefined>()];
  for await (const lines of linesOf(registry)) {
    for (const { clientId, softwareId, orgId } of lines.map(({ summary }) => readSummary(summary)).filter(matches)) {
      ids.add(clientId).add(softwareId);
      firms.add(orgId);
    }
  }
  return (event) => {
    const { clientId, claimedClientId, softwareId, orgId } = event;
    if (isStatusChange(event)) return softwareId ? ids.has(softwareId) : firms.has(orgId);
    return ids.has(clientId ?? claimedClientId ?? softwareId);
  };
}

/**
 * Tries the list's search on every application and every event. When a TPP sends a deleted client's id, or its software
 * id, as `client_id`, the refusal has no names. So the first scan notes those ids in the events that match, and a scan
 * follows for each.
 */
async function* byName({ registry }: Store, search: string): AsyncGenerator<Scan> {
  const matches = searchFor(search);
  const isListed = await aboutListed(registry, matches);
  const ids = new Set<string>();
  function keeps(event: AuditEvent): boolean {
    const { type, clientId, softwareId, orgId } = event;
    const names = { softwareName: comparable(event.softwareName), orgName: comparable(event.orgName) };
    if (!matches({ clientId, softwareId, orgId, number: comparable(event.registrationId), ...names }))
      return isListed(event);
    for (const id of [type === 'deleted' && clientId, softwareId]) if (id && ids.size < MAX_IDS) ids.add(id);
    return true;
  }
  yield { term: undefined, keeps, step: MAX_STEP };
  for (const id of ids) yield { term: termOf(id), keeps: isClaim };
}

/** A client's software and firm, and when it existed, in milliseconds. A deleted client is known only by its events. */
async function lifeOf({ registry }: Store, clientId: string, events: AuditEvent[]): Promise<Life | undefined> {
  const stored = await registry.find(clientId);
  if (stored) return { ...subjectOf(stored.payload), from: stored.payload.client_id_issued_at * 1000, to: Infinity };
  const own = events.filter((event) => event.clientId?.toLowerCase() === clientId.toLowerCase());
  const timeOf = (type: string, otherwise: number): number =>
    Date.parse(own.find((event) => event.type === type)?.time ?? '') || otherwise;
  return own[0] && { ...own[0], from: timeOf('registered', 0), to: timeOf('deleted', Infinity) };
}

/**
 * Finds the suspensions and resumptions that affected a client while it existed. Their events may name another client,
 * or only the software or the firm.
 */
function bySuspension({ softwareId, orgId, environment, from, to }: Life): Scan[] {
  if (!softwareId || !orgId || !environment) return [];
  const keeps = (event: AuditEvent): boolean =>
    isStatusChange(event) &&
    event.environment === environment &&
    (event.softwareId ?? softwareId) === softwareId &&
    Date.parse(event.time) >= from &&
    Date.parse(event.time) <= to;
  return [termOfFirm(environment, orgId), termOf(softwareId)].map((term) => ({ term, keeps }));
}

/** The scans of a query. Each must have run before the next is asked for. */
async function* scansFor(store: Store, search: string, refusals: boolean): AsyncGenerator<Scan> {
  yield { term: search ? termOf(search) : undefined };
  if (!search) return;
  const own = await withWholeId(store.events, search);
  const life = await lifeOf(store, search, own);
  if (life) yield* refusals ? [] : bySuspension(life);
  else if (own.length > 0) yield* byClients(own);
  else if (!UUID.test(search)) yield* byName(store, search);
}

/** The newest `count` events below the cursor that a query finds. */
export async function findEvents(
  store: Store,
  { search, refusals, filter, cursor }: Query,
  count: number,
): Promise<Found[]> {
  let found: Found[] = [];
  for await (const scan of scansFor(store, search, refusals)) {
    const keeps = (event: AuditEvent): boolean =>
      (scan.keeps?.(event) ?? true) && (!refusals || isRefusal(event)) && filter(event);
    // Once the page is full, nothing older than its last event can join it.
    const more = await runScan(store.events, { ...scan, keeps }, count, {
      before: cursor,
      after: found[count - 1]?.id,
    });
    const byId = new Map([...found, ...more].map((each) => [each.id, each]));
    found = [...byId.values()].sort((one, other) => (one.id < other.id ? 1 : -1)).slice(0, count);
  }
  return found;
}
