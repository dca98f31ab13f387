import type { ListQuery } from '../../../src/applications/api.ts';
import { ApplicationsError } from '../../../src/applications/error.ts';
import { shown } from '../../../src/text.ts';

/** A request's query, without the fields that were left empty. */
export type Query = Record<string, string | undefined>;

export function readQuery(querystring: string): Query {
  return Object.fromEntries([...new URLSearchParams(querystring)].filter(([, value]) => value.trim()));
}

/** The fields of the list's form. The list and its CSV file take the same. */
export function filtersOf({ search, status, expiringWithinDays }: Query): Query {
  return { search: search?.trim(), status, expiringWithinDays };
}

export function toListQuery({ search, status, expiringWithinDays: days }: Query): ListQuery {
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`The status is ${shown(status)}; it must be 'active' or 'suspended'`);
  if (days !== undefined && !(Number.isFinite(Number(days)) && Number(days) >= 0))
    throw new ApplicationsError(`The number of days is ${shown(days)}; it must be a number, 0 or more`);
  return { search, status, expiringWithinDays: days === undefined ? undefined : Number(days) };
}
