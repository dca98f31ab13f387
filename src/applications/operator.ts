import type { AuditEvent } from '../domain/audit.ts';
import { printable, shown } from '../text.ts';
import { ApplicationsError } from './error.ts';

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
