import type { AuditEvent } from '../domain/audit.ts';
import type { Party } from '../domain/parties.ts';
import { DIRECTORY_ID, DIRECTORY_ID_RULE, isObject, type JsonObject, printable, shown } from '../text.ts';
import type { Change, Paging } from './api.ts';

/** A mistake in a call to `applications` or `history`. The message is for the bank's staff. */
export class ApplicationsError extends Error {}

/** The most characters of a reason that an audit event keeps. */
export const MAX_REASON = 500;

/** The `actor` and `reason` of the audit event for a call by the bank's staff. */
export function byOperator(acting?: { operator?: string; reason?: unknown }): Pick<AuditEvent, 'actor' | 'reason'> {
  const { operator, reason } = acting ?? {};
  if (typeof reason !== 'string' && reason !== undefined && reason !== null)
    throw new ApplicationsError(`reason is ${shown(reason)}; it must be a string`);
  const line = reason?.replace(/\s+/g, ' ').trim();
  return {
    actor: { kind: 'bank', ...(operator && { name: printable(String(operator), 200) }) },
    ...(line && { reason: printable(line, MAX_REASON) }),
  };
}

export function readRevision(change: Change | undefined): string | undefined {
  const revision: unknown = change?.revision;
  if (revision === undefined || typeof revision === 'string') return revision;
  throw new ApplicationsError(`revision is ${shown(revision)}; it must be a string`);
}

const MAX_LIMIT = 1000;

/** Validates the fields that both lists share. `cursors` is the form of the calling list's cursors. */
export function readPaging(
  query: Paging & { search?: string },
  cursors: RegExp,
): { search: string; cursor: string | undefined; limit: number } {
  if (!isObject(query))
    throw new ApplicationsError(`The query is ${shown(query)}; it must be an object, such as { search }`);
  const { search = '', cursor, limit = 25 } = query;
  if (typeof search !== 'string') throw new ApplicationsError(`search is ${shown(search)}; it must be a string`);
  if (typeof limit !== 'number' || !Number.isInteger(limit) || limit < 1)
    throw new ApplicationsError(`limit is ${shown(limit)}; it must be 1 or more`);
  if (cursor && !cursors.test(String(cursor)))
    throw new ApplicationsError(`cursor ${shown(cursor)} did not come from list`);
  return { search: search.trim(), cursor: cursor ? String(cursor) : undefined, limit: Math.min(limit, MAX_LIMIT) };
}

function readId(name: string, id: unknown): string {
  if (typeof id === 'string' && DIRECTORY_ID.test(id)) return id;
  throw new ApplicationsError(`${name} is ${shown(id)}; it must be ${DIRECTORY_ID_RULE}`);
}

/** Validates a target. If it has both ids, as an application or an event does, it stands for the software. */
export function readParty({ softwareId, orgId, environment }: JsonObject): Party {
  if ((!softwareId && !orgId) || (environment !== 'sandbox' && environment !== 'production')) {
    throw new ApplicationsError(
      "Give a client id, or a softwareId or an orgId with an environment ('sandbox' or 'production')",
    );
  }
  return softwareId
    ? { softwareId: readId('softwareId', softwareId), environment }
    : { orgId: readId('orgId', orgId), environment };
}
