import { MARKER, namesIn, statementClaims, type Tpp } from './client.ts';
import type { Environment } from './directories.ts';
import type { Licence } from './licence.ts';
import { CHECKS, type Check } from './refusal.ts';

/** Who acted: the TPP over its connection, or the bank, with the operator's name where one was given. */
type Actor = { kind: 'tpp' } | { kind: 'bank'; name?: string };

/** One line of the audit trail. It never holds a token, a secret or the organisation's contacts. */
export interface AuditEvent {
  /** `refused` is for the four registration calls, and `client_refused` for the provider's other endpoints. */
  type:
    | 'registered'
    | 'updated'
    | 'refused'
    | 'suspended'
    | 'resumed'
    | 'deleted'
    | 'token_revoked'
    | 'imported'
    | 'client_refused'
    | 'licence_changed'
    | 'consent_authorised'
    | 'consent_revoked'
    | 'unconfirmed';
  /**
   * For `unconfirmed`: the type of a change that the store did not confirm. The other fields are that change's. If it
   * took effect, the history has it, unless it is a consent's.
   */
  change?: Exclude<AuditEvent['type'], 'unconfirmed'>;
  /** ISO 8601, in UTC. */
  time: string;
  actor: Actor;
  clientId?: string;
  /** For `consent_authorised` and `consent_revoked`, which only `onAudit` hears. */
  consentId?: string;
  /** Set in place of `clientId` where the caller named a client but did not prove to be that client. */
  claimedClientId?: string;
  /** The software, organisation and environment are set only once they are verified. A firm's suspension has no software. */
  softwareId?: string;
  orgId?: string;
  environment?: Environment;
  /** From a verified statement: that of the request, or that of the client which the call named. */
  softwareName?: string;
  orgName?: string;
  registrationId?: string;
  /** `x5t#S256` of the certificate that the caller presented. */
  thumbprint?: string;
  /** The `x-fapi-interaction-id` of the response: the request's own, or a generated one. */
  interactionId?: string;
  /** For `refused` and `token_revoked`: the call, the answer, and the check that failed if one did. */
  call?: 'register' | 'read' | 'update' | 'delete';
  status?: number;
  error?: string;
  description?: string;
  check?: Check;
  /**
   * For `client_refused`: the provider's name for the endpoint, such as `token`. Such an event also has `status` and
   * `error`.
   */
  endpoint?: string;
  /** For `licence_changed`: the new answer. */
  licence?: Licence;
  /** For `suspended`, `resumed` and a change of subject: the operator's reason, if one was given. */
  reason?: string;
  /** For an `updated` event of `changeSubject`: the `tls_client_auth_subject_dn` before and after. */
  subjectDn?: { from: string; to: string };
}

/** Who is behind an action. */
export type Origin = Pick<AuditEvent, 'actor' | 'thumbprint' | 'interactionId'>;

/** An event before it is dated. */
export type Occurrence = Omit<AuditEvent, 'time' | 'type'> & { type: NonNullable<AuditEvent['change']> };

/** An audit event as it is stored. All but `json` is ASCII with no space. */
export interface LoggedEvent {
  /** 26 digits, which grow with time. */
  id: string;
  json: string;
  /** Its share of the history, and whose quota there it counts against. */
  share: string;
  caller: string;
  /** The terms by which it is found. */
  terms: string[];
}

export interface Audit {
  (what: Occurrence): void;
  /**
   * Makes a change that holds its own event. `write` stores `logged` with the change, if the history takes it.
   * `onAudit` hears the event if the outcome is 'written', and `unconfirmed` if `write` rejects.
   */
  change<Outcome>(
    what: Occurrence,
    write: (logged: LoggedEvent | undefined, event: AuditEvent) => Promise<Outcome>,
  ): Promise<Outcome>;
  /** Tells `onAudit` of a change that may or may not have happened. */
  unconfirmed(what: Occurrence): void;
  /** Waits until the history has stored the events so far, but for at most `ms`. */
  stored(ms: number): Promise<unknown>;
  /** Waits for every change under way, and until the history and `onAudit` have every event. */
  finished(): Promise<void>;
}

/**
 * Whether the caller proved that the software and client in an event are its own. A statement is no secret, so until
 * check 6 has passed, anyone may have sent the registration.
 */
export function isProved({ clientId, softwareId, check }: AuditEvent): boolean {
  if (softwareId === undefined) return false;
  return clientId !== undefined || check === undefined || CHECKS.indexOf(check) > CHECKS.indexOf('listing');
}

export function isRefusal({ type }: AuditEvent): boolean {
  return type === 'refused' || type === 'client_refused';
}

/** A refusal that reached a customer's browser. Whoever has the link can repeat it at will, in the TPP's name. */
export function isInBrowser({ endpoint }: AuditEvent): boolean {
  return endpoint === 'authorization';
}

export function isStatusChange({ type }: AuditEvent): boolean {
  return type === 'suspended' || type === 'resumed';
}

/** Whom an event is about. */
export type Subject = Pick<
  AuditEvent,
  | 'clientId'
  | 'claimedClientId'
  | 'softwareId'
  | 'orgId'
  | 'environment'
  | 'softwareName'
  | 'orgName'
  | 'registrationId'
>;

export function subjectOf(client: Tpp): Subject {
  const { org_id: orgId, environment } = client[MARKER];
  const names = namesIn(statementClaims(client));
  return { clientId: client.client_id, softwareId: client.software_id, orgId, environment, ...names };
}

/** The subject of an event whose caller named this client, but did not prove to be that client. */
export function claimOn(client: Tpp): Subject {
  return { claimedClientId: client.client_id, ...namesIn(statementClaims(client)) };
}
