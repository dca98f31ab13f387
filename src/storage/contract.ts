import type { Witness } from '../domain/audit.ts';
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

/** What must hold for a client to be written. The test and the write are one atomic step. */
export interface Conditions {
  /** For an update, the revision that must be the stored one. Without it, the id must be free. */
  replaces?: string;
  /** The most clients that the software may have after a registration. */
  limit?: number;
  /** A key that must be new, and is then used up for `ttl` seconds. */
  once?: { key: string; ttl: number };
  /** Writes even if the software or its firm is suspended, which restoring an export needs. */
  evenIfSuspended?: boolean;
}

export type Outcome = 'written' | 'suspended' | 'full' | 'replayed' | 'taken' | 'gone' | 'changed';

/** One line of the list of applications. */
export interface IndexEntry {
  /** Grows with each registration, and stays through updates. */
  position: number;
  clientId: string;
  search: string;
  /** The end of its last certificate. Given where the sieve has `expiresBy`. */
  expiresAt?: number;
}

/** A filter that the store applies, so that it need not send every entry. */
export interface Sieve {
  /**
   * In lower case. An entry passes if its search text holds this or any character outside ASCII, or if its client id
   * starts with this in any letter case. Others may pass too, as `searchFor` has the last word.
   */
  text?: string;
  /** Whether the software itself is suspended. Its firm's suspension does not count. */
  suspended?: boolean;
  /** Passes a client whose last certificate ends at this time or before. */
  expiresBy?: number;
}

export interface Sifted {
  entries: IndexEntry[];
  /** The position of the last entry that was read. Absent where fewer were left than were asked for. */
  next?: number;
}

/** Text that is stored with a suspension or a resumption, in the same atomic step, until the party's next one. */
export interface StatusNote {
  text: string;
  /** The text that must be the stored one, or '' for none. Without it, the change is unconditional. */
  replaces?: string;
}

/** The list of applications, and the suspensions. A `party` is the key of a software or a firm (`parties.ts`). */
export interface Index {
  /** Reads up to `count` entries, newest first, starting below the position `before`, and gives those that pass. */
  sift(before: number | undefined, count: number, sieve: Sieve): Promise<Sifted>;
  /** Stores a client's last certificate, until the client is deleted. Returns false if the list has no such client. */
  setCertificate(clientId: string, certificate: UsedCertificate): Promise<boolean>;
  /** Gives false, and changes nothing, where `note.replaces` is not the stored note. */
  setSuspended(party: string, suspended: boolean, witness?: Witness, note?: StatusNote): Promise<boolean>;
  isSuspended(party: string): Promise<boolean>;
  /** The text of the party's last note, or '' for none. */
  statusNote(party: string): Promise<string>;
  /** All suspended parties, in no order. */
  suspensions(): Promise<string[]>;
}

/** Turns a client's stored JSON into its record. It may give the same frozen record again for the same text. */
export type ParseClient = (json: string) => Payload;

/** Keeps clients. Every call refuses with 503 when the store fails. */
export interface Registry {
  find(clientId: string, parse?: ParseClient): Promise<StoredClient | undefined>;
  write(client: Tpp, conditions: Conditions, witness?: Witness): Promise<Outcome>;
  /** The provider's own unconditional write, where the store is its adapter. */
  put(clientId: string, payload: Payload): Promise<void>;
  /** Whether there was such a client. */
  remove(clientId: string, witness?: Witness): Promise<boolean>;
  readonly index: Index;
}

/** Every client outside the provider's `clients` setting: the host's in the provider's adapter, and TPPs in the store. */
export interface Clients {
  find(clientId: string): Promise<StoredClient | undefined>;
  /** What the provider's adapter has under this id, unless that adapter is the store. It changes nothing. */
  inAdapter(clientId: string): Promise<Payload | undefined>;
}

/**
 * The primitives behind every model but `Client`, and behind what instances share. Times to live are whole seconds.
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
  delete(key: string, witness?: Witness): Promise<void>;
}

export const RANK_DIGITS = 26;

/** An audit event as it is stored. All but `json` is ASCII with no space. */
export interface LoggedEvent {
  /** `RANK_DIGITS` digits, which grow with time. */
  id: string;
  json: string;
  /** Whose quota in the share the event counts against. */
  caller: string;
  /** The terms by which `read` finds the event. */
  terms: string[];
}

/** The room in the history that is reserved for one kind of event. */
export interface Share {
  readonly name: string;
  /** The most events in it, and the most of one caller. */
  readonly size: number;
  readonly perCaller: number;
}

export interface EventLog {
  /**
   * Adds the events whose ids are new. Then drops the oldest of each of their callers that has too many, and the oldest
   * of a share that still has. Where a share was made smaller, that may take several calls.
   */
  append(share: Share, events: LoggedEvent[]): Promise<void>;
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
  readonly values: KeyValues;
  readonly events: EventLog;
  /** Set if everything is lost when the process ends. */
  readonly isVolatile?: true;
  /** From now on, every call refuses with 503 while the server is not set up to keep what it is given. */
  requireDurability?(): void;
  /** Whether the server is set up to keep what it is given. */
  inspect?(): Promise<HealthCheck[]>;
  /** More of the same, by commands that a server may refuse and log. So `health`, which is polled, leaves them out. */
  inspectForDoctor?(): Promise<HealthCheck[]>;
  /** Returns a message if nothing has ever used this store. It is the only call that does not set the store up. */
  absence?(): Promise<string | undefined>;
  /** Rejects where another adapter has left a client of this id under the same keys. */
  refuseStranded?(clientId: string): Promise<undefined>;
}
