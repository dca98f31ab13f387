import { softwareKey } from '../../domain/client.ts';
import { partyKey } from '../../domain/parties.ts';
import type { Registry } from '../../storage/contract.ts';
import type { Summary } from '../../storage/summary.ts';
import { shown } from '../../text.ts';
import { epoch } from '../../time.ts';
import type { ListQuery } from '../api.ts';
import { ApplicationsError } from '../error.ts';
import { searchFor } from '../search.ts';

/** Whether a query wants an application. Without `isSuspended`, the suspensions from the query's start are used. */
export type Filter = (summary: Summary, expiresAt: number | undefined, isSuspended?: boolean) => boolean;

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

export async function readFilter(registry: Registry, search: string, query: ListQuery): Promise<Filter> {
  const { status, orgId } = query;
  if (status !== undefined && status !== 'active' && status !== 'suspended')
    throw new ApplicationsError(`status is ${shown(status)}; it must be 'active' or 'suspended'`);
  if (orgId !== undefined && (typeof orgId !== 'string' || !orgId))
    throw new ApplicationsError(`orgId is ${shown(orgId)}; it must be an organisation's id`);
  const expiresBy = readExpiry(query);
  const matches = searchFor(search);
  const parties = new Set(status ? await registry.suspended() : []);
  const isStopped = ({ environment, softwareId, orgId }: Summary): boolean =>
    parties.has(softwareKey(environment, softwareId)) || parties.has(partyKey({ environment, orgId }));

  return (summary, expiresAt, isSuspended) =>
    (orgId === undefined || orgId === summary.orgId) &&
    (expiresBy === undefined || (expiresAt !== undefined && expiresAt <= expiresBy)) &&
    (status === undefined || (status === 'suspended') === (isSuspended ?? isStopped(summary))) &&
    matches(summary);
}
