import type { Tpp, UsedCertificate } from '../../domain/client.ts';
import type { Party } from '../../domain/parties.ts';
import { invalidMetadata } from '../../domain/refusal.ts';
import { timeFault } from '../../trust/times.ts';

/** What a record that passed its checks asks of the store. */
export type CheckedRecord =
  | { readonly suspension: Party; readonly client?: undefined }
  | { readonly suspension?: Party; readonly client: Tpp; readonly certificate?: UsedCertificate };

/** A token from before its client's issue time does not count, so a time that is ahead would end every token. */
export function checkIssueTime(issuedAt: unknown, now: number): void {
  const fault =
    timeFault({ iat: issuedAt }, now, ['iat']) ?? (Number(issuedAt) < 0 && `iat is ${issuedAt}, before 1970`);
  if (fault) throw invalidMetadata(`${fault.replace('iat', 'client_id_issued_at')}.`);
}
