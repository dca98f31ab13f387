import type { UsedCertificate } from '../../src/domain/client.ts';
import type { ClientChange, Store } from '../../src/storage/contract.ts';

/** The format of a store while `migrate` is under way. Every release refuses it. */
export const UNDER_WAY = 0;
/** The most records that one step reads or writes. */
export const STEP = 100;

export interface OldClient {
  /** What the adapter was given as its id. A wrapper may have made that from the real one. */
  id: string;
  json: string;
  certificate: UsedCertificate | undefined;
}

export interface OldRecord {
  key: string;
  value: string;
  /** The seconds that it has left, if it expires. */
  ttl: number | undefined;
}

interface NewClient {
  change: ClientChange;
  certificate: UsedCertificate | undefined;
}

/**
 * A Redis or Postgres that may hold format 1, as 0.1 and 0.2 wrote it. The two formats have different names for all that
 * differs, so both can be there at once, and every step can be repeated.
 */
export interface OldStore {
  /** Its calls use format 2, whatever the marker says, from `open` until `release`. */
  readonly store: Store;
  readonly name: string;
  /** Starts the key of a registration's used `jti`, in both formats. */
  readonly jtiPrefix: string;
  /** Whether another adapter may have records under the same keys. */
  readonly isShared: boolean;
  /** Gives the marker, which a store that has never been used lacks. Refuses a server that 0.3 would refuse. */
  open(): Promise<string | undefined>;
  release(): void;
  /** Refuses if a later step would fail, as for lack of a permission. */
  checkAhead(): Promise<void>;
  /** Sets the marker to `UNDER_WAY`. */
  begin(): Promise<void>;
  /** Oldest first. */
  clientKeys(): Promise<string[]>;
  readClients(keys: string[]): Promise<(OldClient | undefined)[]>;
  dropClients(keys: string[]): Promise<void>;
  /** Writes clients in format 2, in this order. One that is there already, or has been deleted, stays as it is. */
  addClients(clients: NewClient[]): Promise<void>;
  /** The suspended parties, and the JSON that 0.2 noted with each party's last change. */
  statuses(): Promise<{ suspended: Set<string>; notes: Map<string, string> }>;
  /** The unexpired records whose keys start with `prefix`, which ends in a colon. */
  records(prefix: string): AsyncIterable<OldRecord[]>;
  /** Stores each record, with the expiry of the one at `from`. That one is removed, unless `keepsOld`. */
  rekey(records: (OldRecord & { from: string })[], keepsOld: boolean): Promise<void>;
  /** The history. A batch may be removed once the next is asked for. */
  takeEvents(): AsyncIterable<{ id: string; json: string }[]>;
  /** Removes what is left of format 1, and sets the marker to 2. */
  finish(): Promise<void>;
}
