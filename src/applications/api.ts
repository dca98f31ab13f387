import type { Application } from '../domain/application.ts';
import type { AuditEvent } from '../domain/audit.ts';
import type { Environment } from '../domain/directories.ts';
import type { Party } from '../domain/parties.ts';
import type { HealthCheck } from '../storage/contract.ts';
import type { Paging } from './paging.ts';

export interface ListQuery extends Paging {
  /**
   * Part of a name or organisation, or a client, software or organisation id: whole, or its first 8 or more characters.
   * Or a firm's FCA number. Letter case and accents do not count.
   */
  search?: string;
  /** Only those of this firm. */
  orgId?: string;
  status?: Application['status'];
  /** Only those whose `certificate` ends within this many days, or has ended. */
  expiringWithinDays?: number;
  /** Only those whose `certificate` ends before this time. The soonest comes first, and each page has a `total`. */
  expiringBefore?: Date;
}

export interface ApplicationPage {
  items: Application[];
  /** Absent on the last page. Every other page is full. */
  cursor?: string;
  /** With `expiringBefore`: how many there are on all the pages. */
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

/** A client's id, which stands for its software. Or a software, or a firm, in one environment. */
export type Target =
  string | { softwareId: string; environment: Environment } | { orgId: string; environment: Environment };

export interface StatusChange extends Acting {
  reason?: string;
  /**
   * From `suspension`. The call then rejects, and changes nothing, if another change has come since. A repeat of the
   * same call succeeds, and does nothing.
   */
  revision?: string;
}

/** Whether a software, or a firm, has a suspension of its own. */
export interface Suspension {
  target: Party;
  suspended: boolean;
  /** The change that led to this state, with who made it and why, where that is known. */
  event?: AuditEvent;
  revision: string;
}

/** One of a statement's `org_contacts`. It is personal data. */
export interface Contact {
  name?: string;
  email?: string;
  phone?: string;
}

/** The subject of an unexpired certificate that a keystore lists for TLS. Of several with one subject, it is the last to end. */
export interface ListedSubject {
  subjectDn: string;
  expiresAt: Date;
  /** Whether the client's `tls_client_auth_subject_dn` matches it already. */
  isRegistered: boolean;
}

/**
 * The bank's view of its TPPs' clients. `get` and `technicalContacts` give nothing for an unknown client id, and the other
 * calls reject it. Listing and suspending need a `store`, or one of this package's adapters as the provider's.
 *
 * @example
 * await dcr.applications.suspend({ orgId, environment: 'production' }, { operator: 'fraud-desk', reason: 'Case 4711' });
 * const { items } = await dcr.applications.list({ orgId });
 */
export interface Applications {
  get(clientId: string): Promise<Application | undefined>;
  /** Newest first, except with `expiringBefore`. */
  list(query?: ListQuery): Promise<ApplicationPage>;
  /** Stops every client of a software or a firm, and its further registrations. It outlasts their deletion. */
  suspend(target: Target, change?: StatusChange): Promise<void>;
  /** Lifts that one suspension. A software's and its firm's are apart, and either stops a client. */
  resume(target: Target, change?: StatusChange): Promise<void>;
  suspension(target: Target): Promise<Suspension>;
  /** All that are in force, newest first. */
  suspensions(): Promise<Suspension[]>;
  /** They are not part of an application, so that one can be logged. */
  technicalContacts(clientId: string): Promise<Contact[]>;
  /** What `changeSubject` would take. It asks the client's keystore. */
  listedSubjects(clientId: string): Promise<ListedSubject[]>;
  /**
   * Moves a `tls_client_auth` client to the subject of a certificate that its keystore lists for TLS. Its id, tokens and
   * consents stay.
   */
  changeSubject(clientId: string, subjectDn: string, acting?: Acting & { reason?: string }): Promise<void>;
  /** Runs `beforeDelete`, then ends the client and all its tokens. */
  delete(clientId: string, acting?: Acting): Promise<void>;
}
