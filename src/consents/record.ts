import { Refusal } from '../domain/refusal.ts';
import { CENTURY, epoch } from '../time.ts';

const HOUR = 3600;
const NINETY_DAYS = 90 * 86_400;
const TEN_YEARS = 3653 * 86_400;
export const MAX_AUTHORISATIONS = 10;

export const ENDED = 'The consent ended during the authorisation.';
export const OTHER_CUSTOMER = 'The consent belongs to another customer.';

/** Another server's refresh token, or one that this provider issued outside consents. */
export type TokenOrigin = 'foreign' | 'own';

/** One of the provider's grants. It is found only while the record lists it. */
export interface Authorisation {
  readonly grantId: string;
  readonly endsAt: number;
  /** The digest of what it came from: an interaction's id, an `auth_req_id` or an imported refresh token. */
  readonly by?: string;
  /** Set until an import has saved the grant and the token. It says whose token that is. */
  readonly pending?: TokenOrigin;
}

/** The right of one call of `approve` or `deny` to decide one request. */
export interface HeldClaim {
  readonly holder: string;
  /** The digest of the request's id. */
  readonly by: string;
  readonly until: number;
  /** Set once every check has passed, and the bank's `record` may run. */
  readonly accountId?: string;
}

/** All that the store knows of one consent. */
export interface ConsentRecord {
  readonly consentId: string;
  /** Absent until the record is stored. */
  readonly revision?: string;
  /** These three are set by the first approval, and outlast a revocation. */
  readonly clientId?: string;
  readonly accountId?: string;
  readonly longLived?: boolean;
  /** Oldest first. */
  readonly authorisations: readonly Authorisation[];
  /** How often it was revoked. An approval that sees this number change has been overtaken. */
  readonly revocations: number;
  /** The digest of each refresh token that was imported. */
  readonly imports: readonly string[];
  readonly claims: readonly HeldClaim[];
  /** The backchannel request that awaits the customer. */
  readonly backchannel?: Pick<HeldClaim, 'by' | 'until'>;
  readonly keptUntil: number;
}

/** What the bank says of a consent, and the customer who authorises it. */
export interface Terms {
  readonly clientId: string;
  readonly accountId: string;
  readonly longLived: boolean;
  readonly expiresAt?: number | null;
}

export function emptyRecord(consentId: string): ConsentRecord {
  return { consentId, authorisations: [], revocations: 0, imports: [], claims: [], keptUntil: 0 };
}

/** When an authorisation that begins now ends. */
export function endOf({ expiresAt, longLived }: Terms): number {
  return expiresAt ?? epoch() + (longLived ? TEN_YEARS : HOUR);
}

/** The time until which a record that is written now is kept. It never moves earlier. */
export function keptUntil(record: ConsentRecord): number {
  const last = Math.max(epoch(), ...record.authorisations.map(({ endsAt }) => endsAt));
  // A consent that was revoked before any approval may be a long-lived one that awaits its import.
  const margin = (record.longLived ?? record.revocations > 0) ? TEN_YEARS : NINETY_DAYS;
  return Math.min(Math.max(record.keptUntil, last + margin), epoch() + CENTURY);
}

/** A consent that has no customer yet can become anyone's. */
export function belongsToAnother(consent: { accountId?: string | null }, accountId: string | undefined): boolean {
  return (consent.accountId ?? accountId) !== accountId;
}

/** Whether the customer is not the one who has approved the consent, or who is approving it now. */
export function isOtherCustomer(record: ConsentRecord, accountId: string): boolean {
  return [record, ...record.claims].some((owner) => belongsToAnother(owner, accountId));
}

/** Refuses unless this customer may authorise the consent once more. */
export function requireAuthorisable(
  record: ConsentRecord,
  { accountId, longLived }: Pick<Terms, 'accountId' | 'longLived'>,
): void {
  if (isOtherCustomer(record, accountId)) throw new Refusal(400, 'access_denied', OTHER_CUSTOMER);
  if (!longLived && record.accountId !== undefined)
    throw new Refusal(400, 'access_denied', 'The consent has already been approved, and is for one use.');
}

/** Adds an authorisation. An earlier one ends if it would outlast the consent, or is another client's. */
export function addAuthorisation(record: ConsentRecord, terms: Terms, added: Authorisation): ConsentRecord {
  const { clientId, accountId, longLived, expiresAt } = terms;
  const surviving = record.authorisations.filter(
    ({ endsAt }) => record.clientId === clientId && endsAt <= (expiresAt ?? Infinity),
  );
  const authorisations = [...surviving, added].slice(-MAX_AUTHORISATIONS);
  return { ...record, clientId, accountId, longLived, authorisations };
}

export function lists(record: ConsentRecord | undefined, grantId: string): boolean {
  return record?.authorisations.some((listed) => listed.grantId === grantId) ?? false;
}
