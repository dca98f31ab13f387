import { isStoredTpp, MARKER, type StoredClient, type Tpp } from '../../domain/client.ts';
import { isFirm, type Party, partyOf } from '../../domain/parties.ts';
import type { Index, IndexEntry, Sieve } from '../../storage/contract.ts';
import { comparable, idsOf, searchFor, searchText } from '../../storage/search.ts';
import { shown } from '../../text.ts';
import { epoch } from '../../time.ts';
import type { ListQuery } from '../api.ts';
import { ApplicationsError } from '../error.ts';

/**
 * A query as three tests, from the cheapest to the exact: `sieve` runs in the store, `mayPass` on an index entry, and
 * `passes` on the whole client. The first two may let too much through, but never too little.
 */
export interface Filter {
  readonly sieve: Sieve;
  mayPass(entry: IndexEntry): boolean;
  /** Whether `mayPass` is exact for this query, so that entries can be counted without reading their clients. */
  readonly isSure: boolean;
  passes(stored: StoredClient | undefined): stored is StoredClient<Tpp>;
}

function readExpiry({ expiringWithinDays: days, expiringBefore: end }: ListQuery): number | undefined {
  if (days !== undefined && !(Number.isFinite(days) && days >= 0))
    throw new ApplicationsError(`expiringWithinDays is ${shown(days)}; it must be a number, 0 or more`);
  if (end !== undefined && !(end instanceof Date && end.getTime() > 0))
    throw new ApplicationsError(`expiringBefore is ${shown(end)}; it must be a valid Date, after 1970`);
  if (days === undefined && end === undefined) return undefined;
  return Math.min(
    days === undefined ? Number.MAX_SAFE_INTEGER : epoch() + Math.floor(days * 86_400),
    end === undefined ? Number.MAX_SAFE_INTEGER : Math.ceil(end.getTime() / 1000) - 1,
  );
}

function mayBeAmong(parties: Party[]): (entry: IndexEntry) => boolean {
  const ids = new Set(parties.map(({ softwareId, orgId }) => (softwareId ?? orgId).toLowerCase()));
  return (entry) => Object.values(idsOf(entry)).some((id) => ids.has(id));
}

export async function readFilter(index: Index, search: string, query: ListQuery): Promise<Filter> {
  const { status, orgId } = query;
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`status is ${shown(status)}; it must be 'active' or 'suspended'`);
  if (orgId !== undefined && (typeof orgId !== 'string' || !orgId))
    throw new ApplicationsError(`orgId is ${shown(orgId)}; it must be an organisation's id`);
  const expiresBy = readExpiry(query);
  const suspended = status && status === 'suspended';
  const { text, matches, isSure } = searchFor(search);
  const firm = orgId && comparable(orgId);

  // The sieve ignores firms' suspensions, so it would drop a suspended firm's clients. While any firm is suspended, the
  // entries are filtered here instead.
  const parties = status ? await index.suspensions() : [];
  const hasFirms = parties.some(isFirm);
  const mayBeSuspended = suspended && hasFirms ? mayBeAmong(parties.map(partyOf)) : undefined;

  return {
    sieve: { text: firm ?? text, suspended: mayBeSuspended ? undefined : suspended, expiresBy },
    mayPass: (entry) => matches(entry) && (!firm || idsOf(entry).orgId === firm) && (mayBeSuspended?.(entry) ?? true),
    isSure: isSure && !hasFirms && !firm,
    passes: (stored): stored is StoredClient<Tpp> =>
      isStoredTpp(stored) &&
      (suspended === undefined || suspended === stored.suspended) &&
      (orgId === undefined || orgId === stored.payload[MARKER].org_id) &&
      (expiresBy === undefined || (stored.certificate !== undefined && stored.certificate.expiresAt <= expiresBy)) &&
      (isSure || matches({ clientId: stored.payload.client_id, search: searchText(stored.payload) })),
  };
}
