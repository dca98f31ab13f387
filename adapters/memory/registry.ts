import type { Witness } from '../../src/domain/audit.ts';
import {
  isTpp,
  MARKER,
  type Payload,
  type StoredClient,
  softwareOf,
  type Tpp,
  type UsedCertificate,
} from '../../src/domain/client.ts';
import { firmOf } from '../../src/domain/parties.ts';
import type {
  Conditions,
  Index,
  IndexEntry,
  Outcome,
  ParseClient,
  Registry,
  Sieve,
  Sifted,
  StatusNote,
} from '../../src/storage/contract.ts';
import { searchText } from '../../src/storage/search.ts';
import { countBelow } from './sorted.ts';
import type { MemoryValues } from './values.ts';

interface Listed extends IndexEntry {
  software: string;
  firm: string;
  revision: string;
  certificate: UsedCertificate | undefined;
}

/** No method awaits anything, so each is atomic. Clients are kept as JSON, so that no caller can change one in place. */
export class MemoryRegistry implements Registry, Index {
  readonly index: Index = this;
  readonly #values: MemoryValues;
  readonly #clients = new Map<string, { json: string; listed: Listed | undefined }>();
  /** Oldest first. */
  readonly #order: Listed[] = [];
  readonly #counts = new Map<string, number>();
  readonly #suspended = new Set<string>();
  readonly #notes = new Map<string, string>();
  #lastPosition = 0;

  constructor(values: MemoryValues) {
    this.#values = values;
  }

  /** The index in `#order` of the first entry at or after `position`. */
  #rank(position: number): number {
    return countBelow(this.#order, (entry) => entry.position < position);
  }

  #count(software: string, change: number): void {
    const count = (this.#counts.get(software) ?? 0) + change;
    if (count > 0) this.#counts.set(software, count);
    else this.#counts.delete(software);
  }

  #stops(software: string, firm: string): boolean {
    return this.#suspended.has(software) || this.#suspended.has(firm);
  }

  #remove(clientId: string): boolean {
    const listed = this.#clients.get(clientId)?.listed;
    if (listed) {
      this.#order.splice(this.#rank(listed.position), 1);
      this.#count(listed.software, -1);
    }
    return this.#clients.delete(clientId);
  }

  #put(clientId: string, payload: Payload): void {
    const json = JSON.stringify(payload);
    const before = this.#clients.get(clientId)?.listed;
    const listed = isTpp(payload)
      ? {
          clientId,
          position: before?.position ?? ++this.#lastPosition,
          search: searchText(payload),
          software: softwareOf(payload),
          firm: firmOf(payload),
          revision: payload[MARKER].revision,
          certificate: before?.certificate,
        }
      : undefined;
    this.#remove(clientId);
    this.#clients.set(clientId, { json, listed });
    if (!listed) return;
    this.#order.splice(this.#rank(listed.position), 0, listed);
    this.#count(listed.software, 1);
  }

  async find(clientId: string, parse: ParseClient = JSON.parse): Promise<StoredClient | undefined> {
    const { json, listed } = this.#clients.get(clientId) ?? {};
    if (json === undefined) return undefined;
    const suspended = listed !== undefined && this.#stops(listed.software, listed.firm);
    return {
      payload: parse(json),
      suspended,
      ...(listed?.certificate && { certificate: { ...listed.certificate } }),
    };
  }

  async write(
    client: Tpp,
    { replaces, limit = Infinity, once, evenIfSuspended }: Conditions,
    witness?: Witness,
  ): Promise<Outcome> {
    const software = softwareOf(client);
    const stored = this.#clients.get(client.client_id);
    if (this.#stops(software, firmOf(client)) && !evenIfSuspended) return 'suspended';
    if (replaces === undefined) {
      if (stored) return 'taken';
      if ((this.#counts.get(software) ?? 0) >= limit) return 'full';
    } else {
      if (!stored?.listed) return 'gone';
      if (stored.listed.revision !== replaces) return 'changed';
    }
    if (once && !this.#values.claimNow(`jti:${once.key}`, '', once.ttl)) return 'replayed';
    this.#put(client.client_id, client);
    witness?.saw();
    return 'written';
  }

  async put(clientId: string, payload: Payload): Promise<void> {
    this.#put(clientId, payload);
  }

  async remove(clientId: string, witness?: Witness): Promise<boolean> {
    const existed = this.#remove(clientId);
    if (existed) witness?.saw();
    return existed;
  }

  async sift(before: number | undefined, count: number, sieve: Sieve): Promise<Sifted> {
    const { suspended, expiresBy } = sieve;
    const passes = ({ software, certificate }: Listed): boolean =>
      (suspended === undefined || suspended === this.#suspended.has(software)) &&
      (expiresBy === undefined || (certificate !== undefined && certificate.expiresAt <= expiresBy));
    const end = this.#rank(before ?? Infinity);
    const entries = this.#order
      .slice(Math.max(0, end - count), end)
      .filter(passes)
      .reverse()
      .map(({ position, clientId, search, certificate }) => ({
        position,
        clientId,
        search,
        expiresAt: certificate?.expiresAt,
      }));
    return { entries, next: this.#order[end - count]?.position };
  }

  async setCertificate(clientId: string, certificate: UsedCertificate): Promise<boolean> {
    const listed = this.#clients.get(clientId)?.listed;
    if (listed) listed.certificate = { ...certificate };
    return listed !== undefined;
  }

  async setSuspended(party: string, suspended: boolean, witness?: Witness, note?: StatusNote): Promise<boolean> {
    if (note?.replaces !== undefined && note.replaces !== (this.#notes.get(party) ?? '')) return false;
    this.#notes.set(party, note?.text ?? '');
    if (suspended) this.#suspended.add(party);
    else this.#suspended.delete(party);
    witness?.saw();
    return true;
  }

  async isSuspended(party: string): Promise<boolean> {
    return this.#suspended.has(party);
  }

  async statusNote(party: string): Promise<string> {
    return this.#notes.get(party) ?? '';
  }

  async suspensions(): Promise<string[]> {
    return [...this.#suspended];
  }
}
