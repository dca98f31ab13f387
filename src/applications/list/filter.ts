import { softwareKey } from '../../domain/client.ts';
import { partyKey } from '../../domain/parties.ts';
import type { Registry } from '../../storage/contract.ts';
import type { Summary } from '../../storage/summary.ts';
import { shown } from '../../text.ts';
import type { ListQuery } from '../api.ts';
import { ApplicationsError } from '../error.ts';
import { searchFor } from '../search.ts';

/** Whether a query wants an application. Without `isSuspended`, the suspensions from the query's start are used. */
export type Filter = (summary: Summary, expiresAt: number | undefined, isSuspended?: boolean) => boolean;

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

export async function readFilter(registry: Registry, search: string, query: ListQuery): Promise<Filter> {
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
