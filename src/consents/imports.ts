import type { ConsentRecords, Edit } from './consent-records.ts';
import { newGrantId } from './ids.ts';
import {
  type Authorisation,
  addAuthorisation,
  type ConsentRecord,
  endOf,
  isOtherCustomer,
  type Terms,
  type TokenOrigin,
} from './record.ts';

// An import's two changes to the record. `by` is the digest of the refresh token.

/** Its message is the cause, as the end of a sentence. */
export class ImportRefused extends Error {}

const REVOKED = 'it was revoked here';
export const TOKEN_ENDED = 'the refresh token has expired, or was revoked';

function pendingIn({ authorisations }: ConsentRecord, by: string): Authorisation | undefined {
  return authorisations.find((listed) => listed.by === by && listed.pending);
}

/**
 * Whether there is nothing left to do for this token, even if it has ended since. `isOwn` says that the provider has the
 * token for this consent. Refuses a consent that can take no import.
 */
export function hasImported(record: ConsentRecord, accountId: string, by: string, isOwn = false): boolean {
  if (isOtherCustomer(record, accountId)) throw new ImportRefused('another customer has authorised it here');
  if (isOwn || record.imports.includes(by)) return !pendingIn(record, by);
  if (record.revocations > 0) throw new ImportRefused(REVOKED);
  return false;
}

/** Lists the token's grant as pending, and gives it. Gives nothing if another call has finished this import. */
export async function startImport(
  records: ConsentRecords,
  consentId: string,
  terms: Terms,
  by: string,
  origin: TokenOrigin,
): Promise<Authorisation | undefined> {
  const written = await records.change(consentId, (record) => {
    if (hasImported(record, terms.accountId, by)) return undefined;
    const begun = pendingIn(record, by);
    // A token that has left the adapter since the first try looks like another server's.
    if (begun?.pending === 'own' && origin === 'foreign') throw new ImportRefused(TOKEN_ENDED);
    if (begun) return record;
    const added = { grantId: newGrantId(consentId), endsAt: endOf(terms), by, pending: origin };
    return { ...addAuthorisation(record, terms, added), imports: [...record.imports, by] };
  });
  return written && pendingIn(written, by);
}

/** Says whether this call finished the import. */
export async function finishImport(records: ConsentRecords, consentId: string, by: string): Promise<boolean> {
  const edit: Edit = (record) => {
    const pending = pendingIn(record, by);
    if (!pending && record.revocations > 0) throw new ImportRefused(REVOKED);
    const done = (listed: Authorisation): Authorisation =>
      listed === pending ? { ...listed, pending: undefined } : listed;
    return pending && { ...record, authorisations: record.authorisations.map(done) };
  };
  return (await records.change(consentId, edit, 'consent_authorised')) !== undefined;
}
