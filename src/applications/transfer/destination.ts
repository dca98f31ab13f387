import { hash } from 'node:crypto';
import { restoreConsent } from '../../consents/exported.ts';
import { type Origin, subjectOf } from '../../domain/audit.ts';
import { isTpp, type StoredClient, type Tpp } from '../../domain/client.ts';
import { type Party, partyKey } from '../../domain/parties.ts';
import { invalidMetadata, type Refusal } from '../../domain/refusal.ts';
import { storing, suspenderOf, writeClient } from '../../storage/changes.ts';
import { isObject, shown } from '../../text.ts';
import type { BackOffice } from '../back-office.ts';
import { writeStatus } from '../suspensions.ts';
import type { CheckedRecord } from './checked-record.ts';

interface Run {
  readonly restore: boolean;
  readonly dryRun: boolean;
  readonly origin: Origin;
  /** The part of two clients that must be equal for a record to be `unchanged`. */
  readonly compared: (client: Tpp) => unknown;
}

type CheckedClient = Extract<CheckedRecord, { client: Tpp }>;
type Result = 'imported' | 'unchanged';

const ANOTHER_TPP = "a TPP's client that differs from this record";

function sortKeys(_key: string, value: unknown): unknown {
  return isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

function taken(holder: string): Refusal {
  return invalidMetadata(`The client id is taken by ${holder}, and an import overwrites nothing.`);
}

function suspendedSoftware({ software_id: id }: Tpp): Refusal {
  return invalidMetadata(`The bank has suspended software_id ${shown(id)} or its firm. Resume it, and import again.`);
}

/** Puts the records of one import into the store. A dry run takes the same steps, but keeps its writes in memory. */
export class Destination {
  readonly #office: BackOffice;
  readonly #run: Run;
  /** What a dry run would have written: each client's digest by its id, and the keys of suspended parties. */
  readonly #dryRunClients = new Map<string, string>();
  readonly #dryRunSuspensions = new Set<string>();

  constructor(office: BackOffice, run: Run) {
    this.#office = office;
    this.#run = run;
  }

  async put(record: CheckedRecord): Promise<Result> {
    if ('consent' in record)
      return (await restoreConsent(this.#office.consents, record.consent, this.#run.dryRun)) ? 'imported' : 'unchanged';
    return record.client ? this.#add(record) : this.#suspend(record.suspension);
  }

  async #suspend(party: Party): Promise<Result> {
    const key = partyKey(party);
    if (this.#dryRunSuspensions.has(key) || (await this.#office.registry.status(key))?.suspended) return 'unchanged';
    const change = { ...this.#run.origin, ...party, reason: 'Restored from an export' };
    if (this.#run.dryRun) this.#dryRunSuspensions.add(key);
    else await writeStatus(this.#office, party, true, change);
    return 'imported';
  }

  #digest(client: Tpp): string {
    return hash('sha256', JSON.stringify(this.#run.compared(client), sortKeys), 'base64');
  }

  /**
   * Gives the store's client if it equals `client`, or nothing if the store has none. Refuses if another client has the id.
   */
  async #findSame(client: Tpp): Promise<StoredClient | undefined> {
    const { registry, clients, staticClientIds } = this.#office;
    // Not `clients.find`, which may move a client into the store: a dry run must change nothing.
    const stored = await registry.find(client.client_id);
    const holder = stored?.payload ?? (await clients.inAdapter(client.client_id));
    if (staticClientIds.has(client.client_id) || (holder && !isTpp(holder)))
      throw taken("one of the host's own clients");
    if (isTpp(holder) && this.#digest(holder) !== this.#digest(client)) throw taken(ANOTHER_TPP);
    return stored;
  }

  async #noteCertificate({ certificate, client }: CheckedClient): Promise<void> {
    if (certificate) await this.#office.registry.setCertificate(client.client_id, certificate);
  }

  async #add(record: CheckedClient): Promise<Result> {
    const { client, suspension } = record;
    const { registry } = this.#office;
    const { restore, dryRun, origin } = this.#run;
    const digestInDryRun = this.#dryRunClients.get(client.client_id);
    if (digestInDryRun) {
      if (digestInDryRun !== this.#digest(client)) throw taken(ANOTHER_TPP);
      return 'unchanged';
    }
    const [stored, deletion] = await Promise.all([this.#findSame(client), registry.deletion(client.client_id)]);
    if (stored) {
      // An earlier import may have stopped after writing the client and before writing its certificate.
      if (!stored.certificate && !dryRun) await this.#noteCertificate(record);
      return 'unchanged';
    }

    if (suspension) await this.#suspend(suspension);
    if (!restore && (await suspenderOf(registry, client))) throw suspendedSoftware(client);
    if (dryRun) {
      this.#dryRunClients.set(client.client_id, this.#digest(client));
      return 'imported';
    }
    const what = { type: 'imported', ...origin, ...subjectOf(client) } as const;
    if ((await writeClient(this.#office, storing(client, deletion), what)) !== 'written') {
      // Lost a race for the id, perhaps to the same import in another process.
      if (await this.#findSame(client)) return 'unchanged';
      throw taken('a client that was stored or deleted during the import');
    }
    await this.#noteCertificate(record);
    return 'imported';
  }
}
