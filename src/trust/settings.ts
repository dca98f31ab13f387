import type { LicenceCheck } from '../domain/licence.ts';
import type { Certificate } from './certificates/certificate.ts';

/** The options that say whom the bank trusts, and for how many seconds an answer is used. */
export interface TrustSettings {
  readonly trustAnchors: readonly Certificate[];
  readonly allowPrivateAddresses: boolean;
  readonly keystore: { readonly ttl: number; readonly staleFor: number };
  readonly revocation: 'require' | 'allowUnreachable' | 'off';
  readonly revocationTtl: number;
  readonly licence?: { readonly check: LicenceCheck; readonly ttl: number };
}
