import type { AuditEvent, LoggedEvent } from '../domain/audit.ts';
import type { Payload, StoredClient, Tpp, UsedCertificate } from '../domain/client.ts';

/** oidc-provider's adapter interface, for one model. */
export interface Adapter {
  upsert(id: string, payload: Payload, expiresIn?: number): Promise<void>;
  find(id: string): Promise<Payload | undefined>;
  findByUid(uid: string): Promise<Payload | undefined>;
  findByUserCode(userCode: string): Promise<Payload | undefined>;
  consume(id: string): Promise<void>;
  destroy(id: string): Promise<void>;
  revokeByGrantId(grantId: string): Promise<void>;
}

/** What goes into the provider's `adapter` setting. */
export type AdapterFactory = (model: string) => Adapter;

/** A key that must be new, and is then used up for `ttl` seconds. */
export interface Once {
  key: string;
  ttl: number;
}

/**
 * One atomic write. It takes effect only while `replaces` is the stored revision, so it does no harm if it arrives late.
 * If `revision` is stored already, it has been sent twice, and is 'written' with no further effect.
 */
export interface Change {
  /** Absent where nothing has ever been stored. No record goes back to that state. */
  replaces: string | undefined;
  revision: string;
  /** Goes into the history in the same write. */
  event?: LoggedEvent;
}

export interface ClientChange extends Change {
  clientId: string;
  /** The keys of its software and its firm (`parties.ts`). An update changes neither. */
  software: string;
  firm: string;
  /** The client's JSON and its summary. Absent for a deletion, which leaves only the revision. */
  record?: { json: string; summary: string };
  /** The most clients that the software may have, if this adds one. */
  limit?: number;
  once?: Once;
}

/** Why a write did not take effect, in the order in which a store tests. */
export type Outcome = 'written' | 'changed' | 'full' | 'replayed';

/** Whether a software or a firm is suspended, and the change that made it so. */
export interface Status {
  suspended: boolean;
  revision: string;
  /** Absent for a migrated suspension that had none. */
  event?: AuditEvent;
  /** The revision that the change replaced. It lets a repeated call see that it has already succeeded. */
  replaces?: string;
}

/** One line of the list of applications. */
export interface Listed {
  /** Higher for a later registration. An update keeps it. */
  position: number;
  summary: string;
  /** The end of the client's last certificate. */
  expiresAt: number | undefined;
}

/** Turns a client's stored JSON into its record. It may give the same frozen record again for the same text. */
export type ParseClient = (json: string) => Tpp;

/** Keeps TPPs' clients and suspensions. A `party` is the key of a software or a firm. A failure is a 503. */
export interface Registry {
  find(clientId: string, parse?: ParseClient): Promise<StoredClient<Tpp> | undefined>;
  /** The revision that a deletion left, if the id's last change was one. */
  deletion(clientId: string): Promise<string | undefined>;
  write(change: ClientChange): Promise<Outcome>;
  /** Up to `count` lines, newest first, starting below the position `before`. */
  list(before: number | undefined, count: number): Promise<Listed[]>;
  /** Notes a client's last certificate, until the client is deleted. Without such a client it does nothing. */
  setCertificate(clientId: string, certificate: UsedCertificate): Promise<void>;
  status(party: string): Promise<Status | undefined>;
  /** A `Change` of the party's status. */
  setStatus(party: string, status: Status, event?: LoggedEvent): Promise<Outcome>;
  /** The parties that are suspended, in no order. */
  suspended(): Promise<string[]>;
}

export interface ConsentChange extends Omit<Change, 'event'> {
  key: string;
  json: string;
  /** When the store may drop the record. That is long after any late write could arrive. */
  keptUntil: number;
}

/** Keeps a record for each consent, as text. A failure is a 503. */
export interface ConsentTable {
  find(key: string): Promise<string | undefined>;
  write(change: ConsentChange): Promise<Outcome>;
  /** Every record. One that changes meanwhile may come twice. */
  all(): AsyncIterable<string>;
}

/** Every client outside the provider's `clients` setting: the host's in the provider's adapter, and TPPs in the store. */
export interface Clients {
  find(clientId: string): Promise<StoredClient | undefined>;
  /** What the provider's adapter has under this id, even if that is a TPP. It changes nothing. */
  inAdapter(clientId: string): Promise<Payload | undefined>;
}

/**
 * The primitives behind the provider's models, and behind what instances share. Times to live are whole seconds.
 * The value that `claim` or `swap` writes must be one that no other call would write.
 */
export interface KeyValues {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, ttl: number | undefined): Promise<void>;
  /** Sets the key if it is absent, and says whether it was. */
  claim(key: string, value: string, ttl: number | undefined): Promise<boolean>;
  /** Sets the key if it is absent, makes it live for at least `ttl`, and gives its value. */
  hold(key: string, value: string, ttl: number | undefined): Promise<string>;
  /** If the key has the value `expected`, replaces it (keeping its expiry) or deletes it, and says so. */
  swap(key: string, expected: string, next: string | undefined): Promise<boolean>;
  /**
   * Sets the key unless its value starts with a higher number, and says whether it did. Every value of such a key
   * starts with `RANK_DIGITS` digits.
   */
  advance(key: string, value: string, ttl: number): Promise<boolean>;
  delete(key: string): Promise<void>;
}

export const RANK_DIGITS = 26;

/** The room in the history that is reserved for one kind of event. */
export interface Share {
  readonly name: string;
  /** The most events in it, and the most of one caller. */
  readonly size: number;
  readonly perCaller: number;
}

export const TRIM_STEP = 500;

export interface EventLog {
  /** Adds the events whose ids are new. */
  append(events: LoggedEvent[]): Promise<void>;
  /**
   * Drops the oldest events of each of these callers that has too many, and then of the share if it still has. It may stop
   * after `TRIM_STEP` events, so a share that was made smaller takes several calls.
   */
  trim(share: Share, callers: string[]): Promise<void>;
  /** Up to `count` events, newest first, starting below the id `before`. With a `term`, only those that have it. */
  read(
    term: string | undefined,
    before: string | undefined,
    count: number,
  ): Promise<Pick<LoggedEvent, 'id' | 'json'>[]>;
}

/** One line of a report on health. Where it is not `ok`, `detail` has the cause and the cure. */
export interface HealthCheck {
  name: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
}

/** All that is behind one of this package's adapters. */
export interface Store {
  readonly registry: Registry;
  readonly consents: ConsentTable;
  readonly values: KeyValues;
  readonly events: EventLog;
  /** Set if everything is lost when the process ends. */
  readonly isVolatile?: true;
  /** From now on, every call refuses with 503 while the server is not set up to keep what it is given. */
  requireDurability?(): void;
  /** Whether the server is set up to keep what it is given. */
  inspect?(): Promise<HealthCheck[]>;
  /** Advice on its settings. A server may refuse and log these commands, so `health`, which is polled, leaves them out. */
  inspectForDoctor?(): Promise<HealthCheck[]>;
  /** Returns a message if nothing has ever used this store. It is the only call that does not set the store up. */
  absence?(): Promise<string | undefined>;
  /** Rejects where another adapter has left a client of this id under the same keys, so that the loss is noticed. */
  refuseStranded?(clientId: string): Promise<undefined>;
  /** Ends any connection that the store opened for itself. A later call opens another. */
  close?(): void;
  /** How `migrate` reaches the server. */
  readonly server?: object;
}
