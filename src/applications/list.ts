import { setImmediate as nextTurn } from 'node:timers/promises';
import { type StoredClient, softwareKey, type Tpp } from '../domain/client.ts';
import { partyKey } from '../domain/parties.ts';
import type { Listed, Registry } from '../storage/contract.ts';
import { readSummary, type Summary, summaryOf } from '../storage/summary.ts';
import { shown } from '../text.ts';
import type { ListQuery } from './api.ts';
import { ApplicationsError, readPaging } from './arguments.ts';
import { searchFor } from './search.ts';

/** The most lines, and the most clients, that one step reads. */
const [MAX_LINES, MAX_CLIENTS] = [2000, 100];

type Stored = StoredClient<Tpp>;
type Place = Pick<Listed, 'expiresAt' | 'position'>;

interface Selection {
  readonly registry: Registry;
  readonly filter: Filter;
}

interface Page {
  clients: Stored[];
  cursor?: string;
  total?: number;
}

/** Whether a query wants an application. Without `isSuspended`, the suspensions from the query's start are used. */
type Filter = (summary: Summary, expiresAt: number | undefined, isSuspended?: boolean) => boolean;

/** In milliseconds. */
function readExpiry(query: ListQuery): number | undefined {
  // If it were ignored, the caller would take every application for one that expires soon.
  if (Reflect.get(query, 'expiringWithinDays') !== undefined)
    throw new ApplicationsError('list has no expiringWithinDays. Give expiringBefore, a Date');
  const { expiringBefore: end } = query;
  if (end !== undefined && !(end instanceof Date && end.getTime() > 0))
    throw new ApplicationsError(`expiringBefore is ${shown(end)}; it must be a valid Date, after 1970`);
  return end?.getTime();
}

async function readFilter(registry: Registry, search: string, query: ListQuery): Promise<Filter> {
  const { status, orgId, softwareId } = query;
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`status is ${shown(status)}; it must be 'active' or 'suspended'`);
  for (const [name, id] of Object.entries({ orgId, softwareId }))
    if (id !== undefined && (typeof id !== 'string' || !id))
      throw new ApplicationsError(`${name} is ${shown(id)}; it must be an id at the directory`);
  const end = readExpiry(query);
  const matches = searchFor(search);
  const parties = new Set(status ? await registry.suspended() : []);
  const isStopped = ({ environment, softwareId, orgId }: Summary): boolean =>
    parties.has(softwareKey(environment, softwareId)) || parties.has(partyKey({ environment, orgId }));

  return (summary, expiresAt, isSuspended) =>
    (orgId === undefined || orgId === summary.orgId) &&
    (softwareId === undefined || softwareId === summary.softwareId) &&
    (end === undefined || (expiresAt !== undefined && expiresAt * 1000 < end)) &&
    (status === undefined || (status === 'suspended') === (isSuspended ?? isStopped(summary))) &&
    matches(summary);
}

/** The whole list below a position, newest first, in batches. They can start small, as the first fills most pages. */
export async function* linesOf(registry: Registry, from?: number, firstCount = MAX_LINES): AsyncGenerator<Listed[]> {
  for (let [before, count] = [from, firstCount]; ; count = Math.min(count * 8, MAX_LINES)) {
    const lines = await registry.list(before, count);
    yield lines;
    if (lines.length < count) return;
    before = lines.at(-1)?.position;
    // The memory store never yields to the event loop, so a long scan would block every other request.
    await nextTurn();
  }
}

async function* passing({ filter }: Selection, batches: AsyncIterable<Listed[]>): AsyncGenerator<Listed[]> {
  for await (const lines of batches) yield lines.filter((line) => filter(readSummary(line.summary), line.expiresAt));
}

function passes(filter: Filter, stored: Stored | undefined): stored is Stored {
  return !!stored && filter(summaryOf(stored.payload), stored.certificate?.expiresAt, stored.suspended);
}

/** Reads the lines' clients in order until the page is full. A client may have changed since its line was read. */
async function fillPage(
  { registry, filter }: Selection,
  batches: AsyncIterable<Listed[]>,
  limit: number,
  cursorOf: (line: Listed) => string,
): Promise<Page> {
  const clients: Stored[] = [];
  let cursor: string | undefined;
  for await (const lines of batches) {
    while (lines.length > 0) {
      const step = lines.splice(0, Math.min(limit + 1 - clients.length, MAX_CLIENTS));
      const read = await Promise.all(step.map((line) => registry.find(readSummary(line.summary).clientId)));
      for (const [place, line] of step.entries()) {
        const stored = read[place];
        if (!passes(filter, stored)) continue;
        if (clients.length === limit) return { clients, cursor };
        clients.push(stored);
        cursor = cursorOf(line);
      }
    }
  }
  return { clients };
}

function newestFirst(selection: Selection, limit: number, cursor?: string): Promise<Page> {
  const lines = linesOf(selection.registry, cursor ? Number(cursor) : undefined, limit + 1);
  return fillPage(selection, passing(selection, lines), limit, ({ position }) => String(position));
}

function bySoonest(one: Place, other: Place): number {
  return Number(one.expiresAt) - Number(other.expiresAt) || other.position - one.position;
}

/** No store has an index by expiry, so each page reads the whole list, and keeps the soonest as it goes. */
async function soonestFirst(selection: Selection, limit: number, cursor?: string): Promise<Page> {
  const [expiresAt, position = 0] = cursor?.split('_').map(Number) ?? [-Infinity];
  let total = 0;
  async function* batches(after: Place): AsyncGenerator<Listed[]> {
    let soonest: Listed[] = [];
    total = 0;
    for await (const lines of passing(selection, linesOf(selection.registry))) {
      total += lines.length;
      const later = lines.filter((line) => bySoonest(line, after) > 0);
      soonest = [...soonest, ...later].sort(bySoonest).slice(0, limit + 1);
    }
    const last = soonest[limit];
    yield soonest;
    // Only reached if some of those have changed meanwhile.
    if (last) yield* batches(last);
  }
  const cursorOf = (line: Listed): string => `${line.expiresAt}_${line.position}`;
  return { ...(await fillPage(selection, batches({ expiresAt, position }), limit, cursorOf)), total };
}

/**
 * One page of the list. It is full unless it is the last, however many clients it has to pass over. The search is first
 * tried as a whole client id, with `find`.
 */
export async function listClients(
  registry: Registry,
  query: ListQuery,
  find = (clientId: string): Promise<Stored | undefined> => registry.find(clientId),
): Promise<Page> {
  const isByExpiry = query?.expiringBefore !== undefined;
  const { search, cursor, limit } = readPaging(query, isByExpiry ? /^-?\d{1,16}_\d{1,16}$/ : /^\d{1,16}$/);
  const filter = await readFilter(registry, search, query);
  for (const clientId of new Set(search && !cursor ? [search, search.toLowerCase()] : [])) {
    const byId = await find(clientId);
    // An imported client's id may equal its software id. A search for that id must list the software's other clients
    // too.
    if (passes(filter, byId) && byId.payload.software_id !== clientId)
      return { clients: [byId], ...(isByExpiry && { total: 1 }) };
  }
  return (isByExpiry ? soonestFirst : newestFirst)({ registry, filter }, limit, cursor);
}
