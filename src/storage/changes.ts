import { randomUUID } from 'node:crypto';
import type { Audit, Occurrence } from '../domain/audit.ts';
import { MARKER, softwareOf, type Tpp } from '../domain/client.ts';
import { firmOf } from '../domain/parties.ts';
import { type Refusal, unavailable } from '../domain/refusal.ts';
import type { ClientChange, Once, Outcome, Registry } from './contract.ts';
import { summaryText } from './summary.ts';

/** Each failed attempt means that another writer succeeded, so only a flood of changes gets this far. */
export const MAX_ATTEMPTS = 50;

/** What a change needs: the place for it, and the audit trail. */
export interface Ledger {
  readonly registry: Registry;
  readonly audit: Audit;
}

/** For a write that lost every retry to other writers. */
export function keepsChanging(): Refusal {
  return unavailable('Other requests keep changing the same record');
}

/** 48 random bits, to tell one write from another. */
export function newRevision(): string {
  return randomUUID().slice(-12);
}

export function revised(client: Tpp): Tpp {
  return { ...client, [MARKER]: { ...client[MARKER], revision: newRevision() } };
}

function keysOf(client: Tpp): Pick<ClientChange, 'clientId' | 'software' | 'firm'> {
  return { clientId: client.client_id, software: softwareOf(client), firm: firmOf(client) };
}

/** The change that stores a client, under the revision in its marker. */
export function storing(client: Tpp, replaces: string | undefined): ClientChange {
  const record = { json: JSON.stringify(client), summary: summaryText(client) };
  return { ...keysOf(client), record, revision: client[MARKER].revision, replaces };
}

export function deleting(client: Tpp): ClientChange {
  return { ...keysOf(client), record: undefined, revision: newRevision(), replaces: client[MARKER].revision };
}

/** Makes a change with its audit event. */
export function writeClient({ registry, audit }: Ledger, change: ClientChange, what: Occurrence): Promise<Outcome> {
  return audit.change(what, (event) => registry.write({ ...change, event }));
}

/**
 * Changes a stored client, or deletes it if `change` gives nothing. If another writer gets there first, `change` runs
 * again on what that one wrote.
 */
export async function rewrite(
  ledger: Ledger,
  read: Tpp,
  change: (current: Tpp) => Tpp | undefined,
  what: Occurrence,
  once?: Once,
): Promise<{ outcome: Outcome | 'gone'; client: Tpp }> {
  for (let current = read, attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const changed = change(current);
    const client = changed ? revised(changed) : current;
    const write = changed ? storing(client, current[MARKER].revision) : deleting(current);
    const outcome = await writeClient(ledger, { ...write, once }, what);
    if (outcome !== 'changed') return { outcome, client };

    const stored = await ledger.registry.find(read.client_id);
    if (!stored) return { outcome: 'gone', client };
    current = stored.payload;
  }
  throw keepsChanging();
}

/** The key of the client's firm or else its software, if that is suspended. */
export async function suspenderOf(registry: Registry, client: Tpp): Promise<string | undefined> {
  const parties = [firmOf(client), softwareOf(client)];
  const statuses = await Promise.all(parties.map((party) => registry.status(party)));
  return parties.find((_, index) => statuses[index]?.suspended);
}
