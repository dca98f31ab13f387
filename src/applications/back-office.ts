import type { ConsentRecords } from '../consents/consent-records.ts';
import type { Registrar } from '../registration/registrar.ts';
import type { AdapterFactory, Store } from '../storage/contract.ts';
import type { TokenCertificates } from '../trust/token-certificates.ts';
import type { Trust } from '../trust/trust.ts';

/** The parts of a configured plugin that the staff's calls work with. */
export interface BackOffice extends Registrar {
  readonly trust: Trust;
  readonly tokenCertificates: TokenCertificates;
  readonly store: Store;
  readonly consents: ConsentRecords;
  /** The provider's adapters as the host gave them. */
  readonly adapters: AdapterFactory;
  /** The ids in the provider's `clients` setting. */
  readonly staticClientIds: ReadonlySet<string>;
}
