import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal, unavailable } from '../domain/refusal.ts';
import { newRevision } from '../storage/changes.ts';
import { epoch, finishesWithin } from '../time.ts';
import type { ConsentRecords, Edit } from './consent-records.ts';
import { digestOf } from './ids.ts';
import {
  type Authorisation,
  addAuthorisation,
  type ConsentRecord,
  ENDED,
  type HeldClaim,
  lists,
  requireAuthorisable,
  type Terms,
} from './record.ts';

/** Seconds after which the claim of an instance that has died lapses. It is longer than the bank's hooks may take. */
const LAPSE = 45;
/** How long a payment's second tab waits to see whether the first tab's approval fails. */
const OTHER_TAB_MS = 3000;
const [POLL_MS, RETRY_MS] = [50, 250];

/** For an error after which the bank may have recorded an approval. A second try could then pay twice. */
export const CHECK_FIRST = 'The customer should check in the app before trying again.';

/** The bank's own fault, which the customer takes back to the TPP. */
function tryLater(description: string): Refusal {
  return new Refusal(400, 'temporarily_unavailable', `${description} ${CHECK_FIRST}`);
}

/** Repeats `attempt` until its result `isFinal`, for up to `ms`, and gives the last result. */
async function poll<T>(ms: number, attempt: () => Promise<T>, isFinal: (result: T) => boolean): Promise<T> {
  for (const end = performance.now() + ms; ; await sleep(POLL_MS)) {
    const result = await attempt();
    if (isFinal(result) || performance.now() > end) return result;
  }
}

/**
 * Which request has approved a consent, if any. It first waits a little for a decision that is under way, as a customer
 * may reload the page meanwhile. A long-lived consent counts only while it has an authorisation.
 */
export async function approverOf(
  records: ConsentRecords,
  consentId: string,
  requestId: string,
): Promise<'this' | 'another' | undefined> {
  const own = digestOf(requestId);
  const isUnderWay = ({ by, accountId }: HeldClaim): boolean => by === own || accountId !== undefined;
  const isSettled = ({ claims }: ConsentRecord): boolean => !claims.some(isUnderWay);
  const record = await poll(OTHER_TAB_MS, () => records.read(consentId), isSettled);
  const live = record.authorisations.filter(({ endsAt }) => endsAt > epoch());
  if (record.longLived ? live.length === 0 : record.accountId === undefined) return undefined;
  return live.length === 1 && live[0]?.by === own ? 'this' : 'another';
}

/**
 * One call's hold on a request for a consent. `open` makes it the only call that decides this request. `reserve` claims
 * the consent for a customer, and only then can `authorise` add a grant. Always call `release`.
 */
export class Claim {
  readonly #records: ConsentRecords;
  readonly #consentId: string;
  readonly #by: string;
  readonly #holder = newRevision();
  #opened: ConsentRecord | undefined;

  /** `requestId` is an interaction's id, or an `auth_req_id`. */
  constructor(records: ConsentRecords, consentId: string, requestId: string) {
    this.#records = records;
    this.#consentId = consentId;
    this.#by = digestOf(requestId);
  }

  #others({ claims }: ConsentRecord): HeldClaim[] {
    return claims.filter(({ holder }) => holder !== this.#holder);
  }

  #holding(record: ConsentRecord, accountId?: string): ConsentRecord {
    const own = { holder: this.#holder, by: this.#by, until: epoch() + LAPSE, accountId };
    return { ...record, claims: [...this.#others(record), own] };
  }

  /** Repeats an edit that gives nothing, for up to `ms`. */
  #changeWithin(ms: number, edit: Edit): Promise<ConsentRecord | undefined> {
    return poll(ms, () => this.#records.change(this.#consentId, edit), Boolean);
  }

  /** Refuses if the consent was revoked or used up, or this claim has lapsed, since `open`. */
  #requireInForce(record: ConsentRecord, terms: Terms): void {
    if (record.revocations !== this.#opened?.revocations) throw new Refusal(400, 'access_denied', ENDED);
    requireAuthorisable(record, terms);
    if (this.#others(record).length === record.claims.length) throw tryLater('The approval took too long.');
  }

  /** After a double click, the second call waits here for the first, on any instance. */
  async open(): Promise<void> {
    this.#opened = await this.#changeWithin((LAPSE + 1) * 1000, (record) =>
      this.#others(record).some(({ by }) => by === this.#by) ? undefined : this.#holding(record),
    );
    if (!this.#opened) throw unavailable('Another call is still deciding this request');
  }

  /** The grant that an earlier call for this request and customer added before it failed. */
  grantOf(accountId: string): string | undefined {
    if (this.#opened?.accountId !== accountId) return undefined;
    return this.#opened.authorisations.find(({ by, endsAt }) => by === this.#by && endsAt > epoch())?.grantId;
  }

  /** A long-lived consent can be reserved by several requests of one customer, and any other by one request. */
  async reserve(terms: Terms): Promise<void> {
    const written = await this.#changeWithin(OTHER_TAB_MS, (record) => {
      this.#requireInForce(record, terms);
      const isTaken = !terms.longLived && this.#others(record).some(({ accountId }) => accountId !== undefined);
      return isTaken ? undefined : this.#holding(record, terms.accountId);
    });
    if (!written) throw tryLater('The consent is being approved in another request.');
  }

  /** Lists a grant that has been saved. */
  async authorise(terms: Terms, { grantId, endsAt }: Authorisation): Promise<void> {
    const edit: Edit = (record) => {
      if (lists(record, grantId)) return record;
      this.#requireInForce(record, terms);
      return addAuthorisation(record, terms, { grantId, endsAt, by: this.#by });
    };
    await this.#records.change(this.#consentId, edit, 'consent_authorised').catch(async (error) => {
      // After a 503 the record may list the grant.
      if (error instanceof Refusal && error.status < 500) await this.#records.destroyGrant(grantId);
      throw error;
    });
  }

  /** Makes this the consent's one open backchannel request, until `release` or the request's end. */
  async awaitCustomer(until: number): Promise<void> {
    await this.#records.change(this.#consentId, (record) => {
      const { backchannel: open } = record;
      if (open && open.by !== this.#by && open.until > epoch())
        throw new Refusal(400, 'invalid_request', 'The consent already has a backchannel request that is still open.');
      return { ...record, backchannel: { by: this.#by, until } };
    });
  }

  /** Never rejects. If the store is down, it goes on trying in the background. */
  async release(): Promise<void> {
    await finishesWithin(this.#keepReleasing(), 2 * RETRY_MS);
  }

  async #keepReleasing(): Promise<void> {
    // This writes even if it finds no claim, since the new revision stops a claim that is still on its way.
    const edit: Edit = (record) => {
      const backchannel = record.backchannel?.by === this.#by ? undefined : record.backchannel;
      return { ...record, claims: this.#others(record), backchannel };
    };
    for (const end = performance.now() + LAPSE * 1000; performance.now() < end; ) {
      if (await this.#records.change(this.#consentId, edit).catch(() => {})) return;
      // Unreferenced, so that a store that is down does not keep the process alive.
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }
}
