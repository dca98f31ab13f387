import type { AuditEvent } from '../../domain/audit.ts';
import type { Paging } from '../paging.ts';

export interface HistoryQuery extends Paging {
  /**
   * An interaction id, or a name or id as in `applications.list`. It also finds the calls that only claimed a client's id,
   * and the suspensions of its software and its firm.
   */
  search?: string;
  /** Only `refused` and `client_refused` events. */
  refusals?: boolean;
  /** Only the events for which this returns true. */
  filter?: (event: AuditEvent) => boolean;
}

export interface HistoryPage {
  items: AuditEvent[];
  /** Absent on the last page. */
  cursor?: string;
}

/**
 * The audit events of all instances.
 *
 * @example
 * const { items } = await dcr.history.list({ search: '93bac548-d2de-4546-b106-880a5018460d' });
 * console.log(items[0]?.description);
 */
export interface History {
  /** Newest first. */
  list(query?: HistoryQuery): Promise<HistoryPage>;
  /**
   * The latest proved refusal of an application's own calls and, while it is suspended, the event that suspended its
   * software. Both are kept after newer events have pushed them out of `list`.
   */
  latest(clientId: string): Promise<{ refusal?: AuditEvent; suspension?: AuditEvent }>;
}
