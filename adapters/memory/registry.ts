import type { LoggedEvent } from '../../src/domain/audit.ts';
import type { StoredClient, Tpp, UsedCertificate } from '../../src/domain/client.ts';
import type { ClientChange, Listed, Outcome, ParseClient, Registry, Status } from '../../src/storage/contract.ts';
import { storedClient } from '../../src/storage/stored-client.ts';
import type { MemoryEvents } from './events.ts';
import { countBelow } from './sorted.ts';
import type { MemoryValues } from './values.ts';

interface Kept {
  position: number;
  json: string;
  summary: string;
  software: string;
  firm: string;
  certificate?: UsedCertificate;
}

/** No method awaits anything, so each is atomic. Records are copied, so that no caller can change one in place. */
export class MemoryRegistry implements Registry {
  readonly #values: MemoryValues;
  readonly #events: MemoryEvents;
  readonly #clients = new Map<string, { revision: string; kept: Kept | undefined }>();
  /** Oldest first. */
  readonly #order: Kept[] = [];
  readonly #counts = new Map<string, number>();
  readonly #statuses = new Map<string, Status>();
  #lastPosition = 0;

  constructor(values: MemoryValues, events: MemoryEvents) {
    this.#values = values;
    this.#events = events;
  }

  /** The index in `#order` of the first client at or after `position`. */
  #rank(position: number): number {
    return countBelow(this.#order, (kept) => kept.position < position);
  }

  async find(clientId: string, parse: ParseClient = JSON.parse): Promise<StoredClient<Tpp> | undefined> {
    const kept = this.#clients.get(clientId)?.kept;
    if (!kept) return undefined;
    const { json, software, firm, certificate } = kept;
    return storedClient(
      parse(json),
      this.#statuses.get(software),
      this.#statuses.get(firm),
      certificate && { ...certificate },
    );
  }

  async deletion(clientId: string): Promise<string | undefined> {
    const { revision, kept } = this.#clients.get(clientId) ?? {};
    return kept ? undefined : revision;
  }

  async write(change: ClientChange): Promise<Outcome> {
    const { clientId, software, firm, record, revision, limit = Infinity, once, event } = change;
    const { revision: stored, kept: before } = this.#clients.get(clientId) ?? {};
    if (stored === revision) return 'written';
    if (stored !== change.replaces) return 'changed';
    const count = this.#counts.get(software) ?? 0;
    if (record && !before && count >= limit) return 'full';
    if (once && !this.#values.claimNow(`jti:${once.key}`, '', once.ttl)) return 'replayed';

    const position = before?.position ?? ++this.#lastPosition;
    const kept = record && { ...record, position, software, firm, certificate: before?.certificate };
    this.#clients.set(clientId, { revision, kept });
    this.#order.splice(this.#rank(position), before ? 1 : 0, ...(kept ? [kept] : []));
    this.#counts.set(software, count + (kept ? 1 : 0) - (before ? 1 : 0));
    if (event) this.#events.add(event);
    return 'written';
  }

  async list(before: number | undefined, count: number): Promise<Listed[]> {
    const end = this.#rank(before ?? Infinity);
    return this.#order
      .slice(Math.max(0, end - count), end)
      .reverse()
      .map(({ position, summary, certificate }) => ({ position, summary, expiresAt: certificate?.expiresAt }));
  }

  async setCertificate(clientId: string, certificate: UsedCertificate): Promise<void> {
    const kept = this.#clients.get(clientId)?.kept;
    if (kept) kept.certificate = { ...certificate };
  }

  async status(party: string): Promise<Status | undefined> {
    return structuredClone(this.#statuses.get(party));
  }

  async setStatus(party: string, status: Status, event?: LoggedEvent): Promise<Outcome> {
    const stored = this.#statuses.get(party)?.revision;
    if (stored === status.revision) return 'written';
    if (stored !== status.replaces) return 'changed';
    this.#statuses.set(party, JSON.parse(JSON.stringify(status)));
    if (event) this.#events.add(event);
    return 'written';
  }

  async suspended(): Promise<string[]> {
    return [...this.#statuses].flatMap(([party, { suspended }]) => (suspended ? party : []));
  }
}
