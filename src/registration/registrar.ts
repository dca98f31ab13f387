import type { CheckSettings } from '../checks/settings.ts';
import type { Application } from '../domain/application.ts';
import type { AuditEvent } from '../domain/audit.ts';
import type { Ledger } from '../storage/changes.ts';
import type { Clients } from '../storage/contract.ts';

/** The options of the checks, and those that say how clients and their events are kept. */
export interface RegistrarSettings extends CheckSettings {
  readonly maxClientsPerSoftware: number;
  readonly history: false | { readonly maxEvents: number };
  readonly beforeDelete?: (application: Application) => unknown;
  readonly onAudit?: (event: AuditEvent) => unknown;
}

/** What a function needs to change a stored client and to audit the change. */
export interface Registrar extends Ledger {
  readonly settings: RegistrarSettings;
  readonly clients: Clients;
  /** What an earlier release may have left in the provider's adapter. */
  readonly leftovers: { isUsed(key: string): Promise<boolean> };
}
