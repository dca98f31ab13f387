import type { ListQuery, Target } from '../../../src/applications/api.ts';
import { ApplicationsError } from '../../../src/applications/arguments.ts';
import type { Party } from '../../../src/domain/parties.ts';
import { shown } from '../../../src/text.ts';
import { endOfDayIn } from './dates.ts';

/** A request's query, without the fields that were left empty. */
export type Query = Record<string, string | undefined>;

export function readQuery(querystring: string): Query {
  return Object.fromEntries([...new URLSearchParams(querystring)].filter(([, value]) => value.trim()));
}

/** The list's filters. The CSV file takes them too, and an application's pages keep them for the return to the list. */
export function filtersOf({ search, status, expiringWithinDays }: Query): Query {
  return { search: search?.trim(), status, expiringWithinDays };
}

export function toListQuery({ search, status, expiringWithinDays: days }: Query): ListQuery {
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`The status is ${shown(status)}; it must be 'active' or 'suspended'`);
  if (days !== undefined && !(Number.isFinite(Number(days)) && Number(days) >= 0))
    throw new ApplicationsError(`The number of days is ${shown(days)}; it must be a number, 0 or more`);
  return { search, status, expiringBefore: days === undefined ? undefined : endOfDayIn(Number(days)) };
}

/** The page that an action starts from and returns to: an application's, or else the list of suspensions. */
export function returnPageOf(query: Query): Query {
  return query.id ? { id: query.id, ...filtersOf(query) } : { view: 'suspensions' };
}

/** The fields that name a software or a firm. With neither, an action is for the software of the application `id`. */
export function partyQuery({ softwareId, orgId, environment }: Query | Party): Query {
  return { softwareId: softwareId?.trim(), orgId: orgId?.trim(), environment };
}

export function targetOf(query: Query): Target {
  const { softwareId, orgId = '', environment } = partyQuery(query);
  if (!softwareId && !orgId) return query.id ?? '';
  if (environment !== 'sandbox' && environment !== 'production')
    throw new ApplicationsError(`The environment is ${shown(environment)}; it must be 'sandbox' or 'production'`);
  return softwareId ? { softwareId, environment } : { orgId, environment };
}

/** A link within the console. It is only a query, so it works wherever the console is mounted. */
export function link(query: Record<string, string | undefined> = {}): string {
  return `?${new URLSearchParams(Object.entries(query).flatMap(([name, value]): [string, string][] => (value ? [[name, value]] : [])))}`;
}
