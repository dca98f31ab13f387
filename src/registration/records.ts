import type { CheckSettings } from '../checks/settings.ts';
import type { Application } from '../domain/application.ts';
import type { Audit, AuditEvent } from '../domain/audit.ts';
import type { Tpp } from '../domain/client.ts';
import type { Clients, Registry } from '../storage/contract.ts';

/** The options of the checks, and those that say how clients and their events are kept. */
export interface RecordSettings extends CheckSettings {
  readonly maxClientsPerSoftware: number;
  readonly history: false | { readonly maxEvents: number };
  readonly beforeDelete?: (application: Application) => unknown;
  readonly onAudit?: (event: AuditEvent) => unknown;
}

/** What a function needs to change a stored client and to audit the change. */
export interface Records {
  readonly settings: RecordSettings;
  /** The store's. */
  readonly registry: Registry;
  readonly clients: Clients;
  /** What an earlier release may have left in the provider's adapter. Absent where that adapter is the store. */
  readonly leftovers?: { isUsed(key: string): Promise<boolean>; forbidMove(client: Tpp): Promise<void> };
  readonly audit: Audit;
}
