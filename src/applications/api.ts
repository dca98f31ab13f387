import type { Application } from '../domain/application.ts';
import type { AuditEvent } from '../domain/audit.ts';
import type { Environment } from '../domain/directories.ts';
import type { Party } from '../domain/parties.ts';
import type { HealthCheck } from '../storage/contract.ts';

export interface Paging {
  /** The `cursor` of the previous page. */
  cursor?: string;
  /** Default 25. A page never has more than 1,000. */
  limit?: number;
}

export interface ListQuery extends Paging {
  /**
   * Part of a name or organisation, or a client, software or organisation id: whole, or its first 8 or more characters.
   * Or a firm's FCA number. Letter case and accents do not count.
   */
  search?: string;
  /** Only the applications of this firm. */
  orgId?: string;
  /** Only the applications of this software. */
  softwareId?: string;
  status?: Application['status'];
  /**
   * Only applications whose `certificate` ends before this time. They come soonest first, and each page has a `total`.
   */
  expiringBefore?: Date;
}

export interface ApplicationPage {
  items: Application[];
  /** Absent on the last page. Every other page is full. */
  cursor?: string;
  /** With `expiringBefore`: the number of applications on all pages together. */
  total?: number;
}

export interface Health {
  /** False only when the store cannot serve. */
  ok: boolean;
  checks: HealthCheck[];
}

/** Names the operator in the audit trail. */
export interface Acting {
  operator?: string;
}

/** What to suspend or resume: a software or a firm in one environment. A client id stands for its software. */
export type Target =
  string | { softwareId: string; environment: Environment } | { orgId: string; environment: Environment };

export interface Change extends Acting {
  reason?: string;
  /**
   * The `revision` of the application or the suspension, as the operator saw it. If that has changed since, the call
   * rejects and changes nothing. A repeat of a call that succeeded does nothing.
   */
  revision?: string;
}

/** Whether a software or a firm is itself suspended. A software's entry ignores a suspension of its firm. */
export interface Suspension {
  target: Party;
  suspended: boolean;
  /** The change that led to this state, with who made it and why, where that is known. */
  event?: AuditEvent;
  revision: string;
}

/** One of a statement's `org_contacts`. It is personal data. */
export interface Contact {
  /** Set for a contact that is not a technical one, as in `Business`. */
  type?: string;
  name?: string;
  email?: string;
  phone?: string;
}

/** The subject of an unexpired transport certificate in a keystore. Where several share it, the last to end counts. */
export interface ListedSubject {
  subjectDn: string;
  expiresAt: Date;
  /** Whether the client's `tls_client_auth_subject_dn` matches it already. */
  isRegistered: boolean;
}

/**
 * The bank's view of its TPPs' clients. `get` and `technicalContacts` give nothing for an unknown client id, and the other
 * calls reject it.
 *
 * @example
 * await dcr.applications.suspend({ orgId, environment: 'production' }, { operator: 'fraud-desk', reason: 'Case 4711' });
 * const { items } = await dcr.applications.list({ orgId });
 */
export interface Applications {
  get(clientId: string): Promise<Application | undefined>;
  /** Newest first, except with `expiringBefore`. */
  list(query?: ListQuery): Promise<ApplicationPage>;
  /**
   * Stops every client of a software or a firm, and refuses new registrations. Deleting the clients does not lift it.
   */
  suspend(target: Target, change?: Change): Promise<void>;
  /** Lifts the target's own suspension. A client stays stopped while either its software or its firm is suspended. */
  resume(target: Target, change?: Change): Promise<void>;
  suspension(target: Target): Promise<Suspension>;
  /** The environments of the bank's directories. A suspension in another stops nobody. */
  environments(): Environment[];
  /** Every suspension in force, newest first. */
  suspensions(): Promise<Suspension[]>;
  /**
   * The statement's technical contacts or, if it has none, its others. Contacts are personal data. They are kept out of
   * `Application`, so that an application is safe to log.
   */
  technicalContacts(clientId: string): Promise<Contact[]>;
  /** The subjects that `changeSubject` would accept. Fetches the client's keystore. */
  listedSubjects(clientId: string): Promise<ListedSubject[]>;
  /**
   * Moves a `tls_client_auth` client to the subject of a certificate that its keystore lists for TLS. Its id, tokens and
   * consents stay.
   */
  changeSubject(clientId: string, subjectDn: string, change?: Change): Promise<void>;
  /** Checks any `revision`, runs `beforeDelete`, and then ends the client and all its tokens. */
  delete(clientId: string, change?: Omit<Change, 'reason'>): Promise<void>;
}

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

/** What the console uses of the result of `openBankingDcr`. */
export interface StaffApi {
  applications: Applications;
  history: History;
}
