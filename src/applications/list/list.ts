import { setImmediate as nextTurn } from 'node:timers/promises';
import type { StoredClient, Tpp } from '../../domain/client.ts';
import type { IndexEntry, Registry } from '../../storage/contract.ts';
import type { ListQuery } from '../api.ts';
import { readPaging } from '../paging.ts';
import { type Filter, readFilter } from './filter.ts';

/** The most index entries, and the most clients, that one step reads. */
const [MAX_STRETCH, MAX_CLIENTS] = [2000, 200];

interface Selection {
  readonly registry: Registry;
  readonly filter: Filter;
}

interface Page {
  clients: StoredClient<Tpp>[];
  cursor?: string;
  total?: number;
}

interface Found {
  entry: IndexEntry;
  stored: StoredClient<Tpp>;
}

/** The index entries that may pass, in batches. The batches start small, as the first fills most pages. */
async function* candidates(
  { registry, filter: { sieve, mayPass } }: Selection,
  start: { before?: number; stretch: number },
): AsyncGenerator<IndexEntry[]> {
  for (let { before, stretch } = start; ; stretch = Math.min(stretch * 8, MAX_STRETCH)) {
    const { entries, next } = await registry.index.sift(before, stretch, sieve);
    yield entries.filter(mayPass);
    if (next === undefined) return;
    before = next;
    // The memory store never yields to the event loop, so a long scan would block every other request.
    await nextTurn();
  }
}

/**
 * Reads the entries' clients in order, until `most` have passed. A client may have changed since its entry was read.
 */
async function readPassing({ registry, filter }: Selection, entries: IndexEntry[], most: number): Promise<Found[]> {
  const found: Found[] = [];
  for (let at = 0; at < entries.length && found.length < most; ) {
    // Read as many as are still needed, plus one for each miss so far, as more misses are likely.
    const step = entries.slice(at, at + Math.min(most - found.length + (at - found.length), MAX_CLIENTS));
    const clients = await Promise.all(step.map(({ clientId }) => registry.find(clientId)));
    for (const [place, entry] of step.entries()) {
      const stored = clients[place];
      if (filter.passes(stored)) found.push({ entry, stored });
    }
    at += step.length;
  }
  return found;
}

/** `found` has more than `limit` where there is a next page. */
function toPage(found: Found[], limit: number, cursorOf: (entry: IndexEntry) => string): Page {
  const last = found.length > limit ? found[limit - 1] : undefined;
  return { clients: found.slice(0, limit).map(({ stored }) => stored), ...(last && { cursor: cursorOf(last.entry) }) };
}

async function newestFirst(selection: Selection, limit: number, cursor?: string): Promise<Page> {
  const found: Found[] = [];
  const start = { before: cursor ? Number(cursor) : undefined, stretch: limit + 1 };
  for await (const entries of candidates(selection, start)) {
    found.push(...(await readPassing(selection, entries, limit + 1 - found.length)));
    if (found.length > limit) break;
  }
  return toPage(found, limit, ({ position }) => String(position));
}

type Place = Pick<IndexEntry, 'expiresAt' | 'position'>;

function bySoonest(one: Place, other: Place): number {
  return Number(one.expiresAt) - Number(other.expiresAt) || other.position - one.position;
}

/** No store has an index by expiry, so each page reads all the entries and sorts them. */
async function soonestFirst(selection: Selection, limit: number, cursor?: string): Promise<Page> {
  const all: IndexEntry[] = [];
  for await (const entries of candidates(selection, { stretch: MAX_STRETCH })) {
    const passing = selection.filter.isSure ? undefined : await readPassing(selection, entries, Infinity);
    all.push(...(passing?.map(({ entry }) => entry) ?? entries));
  }
  const [expiresAt, position = 0] = cursor?.split('_').map(Number) ?? [-Infinity];
  const left = all.filter((entry) => bySoonest(entry, { expiresAt, position }) > 0).sort(bySoonest);
  const found = await readPassing(selection, left, limit + 1);
  return { ...toPage(found, limit, (entry) => `${entry.expiresAt}_${entry.position}`), total: all.length };
}

/**
 * One page of the list. It is full unless it is the last, however many clients it has to pass over. The search is first
 * tried as a whole client id, with `find`.
 */
export async function listClients(
  registry: Registry,
  query: ListQuery,
  find = (clientId: string): Promise<StoredClient | undefined> => registry.find(clientId),
): Promise<Page> {
  const isByExpiry = query?.expiringBefore !== undefined;
  const { search, cursor, limit } = readPaging(query, isByExpiry ? /^-?\d{1,16}_\d{1,16}$/ : /^\d{1,16}$/);
  const filter = await readFilter(registry.index, search, query);
  for (const clientId of new Set(search && !cursor ? [search, search.toLowerCase()] : [])) {
    const byId = await find(clientId);
    // An imported client's id may equal its software id. A search for that id must list the software's other clients
    // too.
    if (filter.passes(byId) && byId.payload.software_id !== clientId)
      return { clients: [byId], ...(isByExpiry && { total: 1 }) };
  }
  return (isByExpiry ? soonestFirst : newestFirst)({ registry, filter }, limit, cursor);
}
