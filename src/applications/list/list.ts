import { setImmediate as nextTurn } from 'node:timers/promises';
import { isStoredTpp, type StoredClient, type Tpp } from '../storage/client.ts';
import type { Index, IndexEntry, Registry, Sieve } from '../storage/contract.ts';
import { searchFor } from '../storage/search.ts';
import { shown } from '../text.ts';
import { epoch } from '../time.ts';
import type { ListQuery } from './api.ts';
import { ApplicationsError } from './error.ts';
import { readPaging } from './paging.ts';

/** The most index entries, and the most clients, that one step reads. */
const [MAX_STRETCH, MAX_CLIENTS] = [2000, 200];

function readFilters({ status, expiringWithinDays: days }: ListQuery): Sieve {
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`status is ${shown(status)}; it must be 'active' or 'suspended'`);
  if (days !== undefined && !(Number.isFinite(days) && days >= 0))
    throw new ApplicationsError(`expiringWithinDays is ${shown(days)}; it must be a number, 0 or more`);
  return {
    suspended: status && status === 'suspended',
    expiresBy: days === undefined ? undefined : Math.min(epoch() + Math.floor(days * 86_400), Number.MAX_SAFE_INTEGER),
  };
}

function passes(stored: StoredClient | undefined, { suspended, expiresBy }: Sieve): stored is StoredClient<Tpp> {
  return (
    isStoredTpp(stored) &&
    (suspended === undefined || suspended === stored.suspended) &&
    (expiresBy === undefined || (stored.certificate !== undefined && stored.certificate.expiresAt <= expiresBy))
  );
}

/** The entries that match, a step at a time. The steps start small, as most pages are full after the first. */
async function* matching(
  index: Index,
  search: string,
  filters: Sieve,
  start: { before: number | undefined; stretch: number },
): AsyncGenerator<IndexEntry[]> {
  const { text, matches } = searchFor(search);
  for (let { before, stretch } = start; ; stretch = Math.min(stretch * 8, MAX_STRETCH)) {
    const { entries, next } = await index.sift(before, stretch, { ...filters, text });
    yield entries.filter(matches);
    if (next === undefined) return;
    before = next;
    // The memory store answers at once, and would keep every other call waiting.
    await nextTurn();
  }
}

/** One page of the list. It is full unless it is the last, however many clients it has to pass over. */
export async function listClients(
  registry: Registry,
  index: Index,
  query: ListQuery,
): Promise<{ clients: StoredClient<Tpp>[]; cursor?: string }> {
  const { search, cursor, limit } = readPaging(query, /^\d{1,16}$/);
  const filters = readFilters(query);
  // This also finds a client from before the bank had a `store`, which is in no list.
  for (const clientId of new Set(search && !cursor ? [search, search.toLowerCase()] : [])) {
    const byId = await registry.find(clientId);
    // An imported client may have its software's id, and must not hide that software's other clients.
    if (passes(byId, filters) && byId.payload.software_id !== clientId) return { clients: [byId] };
  }

  const clients: StoredClient<Tpp>[] = [];
  let last: number | undefined;
  const start = { before: cursor ? Number(cursor) : undefined, stretch: limit + 1 };
  for await (const entries of matching(index, search, filters, start)) {
    while (entries.length > 0) {
      if (clients.length === limit) return { clients, cursor: String(last) };
      const step = entries.splice(0, Math.min(limit - clients.length, MAX_CLIENTS));
      // A client may have changed or gone since its entry was read.
      const found = await Promise.all(step.map(({ clientId }) => registry.find(clientId)));
      clients.push(...found.filter((stored) => passes(stored, filters)));
      last = step.at(-1)?.position;
    }
  }
  return { clients };
}
