import type { Audit } from '../domain/audit.ts';
import { warn } from '../start-up.ts';
import { keepsChanging, MAX_ATTEMPTS, newRevision } from '../storage/changes.ts';
import type { AdapterFactory, ConsentTable, Outcome } from '../storage/contract.ts';
import { TIMEOUT_MS } from '../storage/failures.ts';
import { messageOf } from '../text.ts';
import { epoch, finishesWithin } from '../time.ts';
import { digestOf, keyOfGrant } from './ids.ts';
import { type ConsentRecord, emptyRecord, keptUntil, lists } from './record.ts';

interface Parts {
  readonly table: ConsentTable;
  readonly adapters: AdapterFactory;
  readonly audit: Audit;
  /** What release 0.2, which had no record in the store, left of a consent in the adapter. */
  readonly findUnmigrated: (key: string) => Promise<Partial<ConsentRecord>>;
}

/**
 * Gives the next record, or nothing to leave it as it is. It runs again if another writer gets there first, perhaps on a
 * record that already has its change, since a driver may send a write twice.
 */
export type Edit = (record: ConsentRecord) => ConsentRecord | undefined;

type EventType = 'consent_authorised' | 'consent_revoked';

/** The consents' records. Every change is one conditional write. */
export class ConsentRecords {
  readonly #parts: Parts;
  #hasWarned = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async #stored(key: string): Promise<ConsentRecord | undefined> {
    const json = await this.#parts.table.find(key);
    return json === undefined ? undefined : JSON.parse(json);
  }

  /** The record, without the claims that have lapsed. It writes nothing. */
  async read(consentId: string): Promise<ConsentRecord> {
    const key = digestOf(consentId);
    const stored = await this.#stored(key);
    const record = stored ?? { ...emptyRecord(consentId), ...(await this.#parts.findUnmigrated(key)) };
    return { ...record, claims: record.claims.filter(({ until }) => until > epoch()) };
  }

  /** Gives the record that it wrote, if any. With `type`, `onAudit` hears of the change. */
  async change(consentId: string, edit: Edit, type?: EventType): Promise<ConsentRecord | undefined> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const before = await this.read(consentId);
      const edited = edit(before);
      if (!edited) return undefined;
      const after = { ...edited, revision: newRevision(), keptUntil: keptUntil(edited) };
      let outcome: Outcome | undefined;
      try {
        outcome = await this.#write(after, before.revision, type);
      } finally {
        // A revocation also destroys after a 503: if that write took effect, no later call would know these grants.
        const isRevocation = after.authorisations.every(({ grantId }) => lists(before, grantId));
        if (outcome === 'written' || (!outcome && isRevocation)) await this.#destroyEnded(before, after);
      }
      if (outcome === 'written') return after;
    }
    throw keepsChanging();
  }

  #write(
    record: ConsentRecord & { revision: string },
    replaces: string | undefined,
    type?: EventType,
  ): Promise<Outcome> {
    const { consentId, clientId, revision, keptUntil } = record;
    const change = { key: digestOf(consentId), json: JSON.stringify(record), revision, replaces, keptUntil };
    const write = (): Promise<Outcome> => this.#parts.table.write(change);
    return type ? this.#parts.audit.change({ type, actor: { kind: 'bank' }, consentId, clientId }, write) : write();
  }

  async #destroyEnded(before: ConsentRecord, after: ConsentRecord): Promise<void> {
    const ended = before.authorisations.filter(({ grantId }) => !lists(after, grantId));
    await Promise.all(ended.map(({ grantId }) => this.destroyGrant(grantId)));
  }

  /**
   * Removes a grant that the record does not list, so that a restore of the store cannot bring it back. This second
   * defence fails no call. Codes and refresh tokens stay, so that a TPP can be told that the consent has ended.
   */
  async destroyGrant(grantId: string): Promise<void> {
    const { adapters } = this.#parts;
    try {
      const work = [adapters('Grant').destroy(grantId), adapters('AccessToken').revokeByGrantId(grantId)];
      await finishesWithin(Promise.all(work), TIMEOUT_MS);
    } catch (error) {
      if (!this.#hasWarned)
        warn(`a consent's grant has ended, but your adapter did not remove it: ${messageOf(error)}`);
      this.#hasWarned = true;
    }
  }

  /** The record that a grant belongs to. A grant of release 0.2 is taken into the store here. */
  async #ofGrant(grantId: string): Promise<ConsentRecord | undefined> {
    const key = keyOfGrant(grantId);
    const stored = await this.#stored(key);
    const consentId = stored ? undefined : (await this.#parts.findUnmigrated(key)).consentId;
    if (consentId === undefined) return stored;
    await this.change(consentId, (record) => (record.revision ? undefined : record));
    return this.#stored(key);
  }

  async lists(grantId: string): Promise<boolean> {
    return lists(await this.#ofGrant(grantId), grantId);
  }

  /** Ends one authorisation, and no other. */
  async end(grantId: string): Promise<void> {
    const found = await this.#ofGrant(grantId);
    if (!found) return;
    await this.change(found.consentId, (record) => {
      const authorisations = record.authorisations.filter((listed) => listed.grantId !== grantId);
      return lists(record, grantId) ? { ...record, authorisations } : undefined;
    });
  }

  /** Ends every authorisation, also one that is under way, and says whether there was one. */
  async revoke(consentId: string): Promise<boolean> {
    let isFound = false;
    const edit: Edit = (record) => {
      isFound ||= record.authorisations.some(({ endsAt }) => endsAt > epoch());
      return { ...record, authorisations: [], revocations: record.revocations + 1 };
    };
    await this.change(consentId, edit, 'consent_revoked');
    return isFound;
  }

  async *all(): AsyncGenerator<ConsentRecord> {
    for await (const json of this.#parts.table.all()) yield JSON.parse(json);
  }
}
