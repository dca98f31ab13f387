import type { ExportedConsent } from '../../consents/exported.ts';
import type { Tpp, UsedCertificate } from '../../domain/client.ts';
import type { Party } from '../../domain/parties.ts';
import { invalidMetadata } from '../../domain/refusal.ts';
import { timeFault } from '../../trust/jws.ts';

/** An import record that passed its checks: a consent, a suspension, or a client with any suspension that stops it. */
export type CheckedRecord =
  | { readonly consent: ExportedConsent; readonly client?: undefined }
  | { readonly suspension: Party; readonly client?: undefined }
  | { readonly suspension?: Party; readonly client: Tpp; readonly certificate?: UsedCertificate };

/** Tokens older than their client are invalid, so a `client_id_issued_at` in the future would invalidate new tokens. */
export function checkIssueTime(issuedAt: unknown, now: number): void {
  const fault =
    timeFault({ iat: issuedAt }, now, ['iat']) ?? (Number(issuedAt) < 0 && `iat is ${issuedAt}, before 1970`);
  if (fault) throw invalidMetadata(`${fault.replace('iat', 'client_id_issued_at')}.`);
}
