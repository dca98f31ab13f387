import { toExported } from '../../consents/exported.ts';
import { isStoredTpp, MARKER, type StoredClient, softwareOf, type Tpp } from '../../domain/client.ts';
import { firmOf, partyOf } from '../../domain/parties.ts';
import type { Registry } from '../../storage/contract.ts';
import { readSummary } from '../../storage/summary.ts';
import type { JsonObject } from '../../text.ts';
import type { BackOffice } from '../back-office.ts';
import { linesOf } from '../list.ts';
import type { ExportRecord } from './api.ts';

export const FORMAT = 1;

const READ_STEP = 8;

async function idsOldestFirst(registry: Registry): Promise<string[]> {
  const ids: string[] = [];
  for await (const lines of linesOf(registry)) ids.push(...lines.map(({ summary }) => readSummary(summary).clientId));
  return ids.reverse();
}

function suspensionRecord(party: string): ExportRecord {
  const { environment, softwareId = '', orgId } = partyOf(party);
  return { format: FORMAT, type: 'suspension', environment, softwareId, ...(orgId && { orgId }) };
}

/** A revision only has meaning inside the store that holds the client. */
export function withoutRevision({ [MARKER]: { revision: _revision, ...marker }, ...metadata }: Tpp): JsonObject {
  return { ...metadata, [MARKER]: marker };
}

async function applicationRecord(
  registry: Registry,
  { payload, suspended, certificate }: StoredClient<Tpp>,
): Promise<ExportRecord> {
  const isSuspended = async (party: string): Promise<unknown> => (await registry.status(party))?.suspended;
  const isWithFirm = suspended && !(await isSuspended(softwareOf(payload))) && !!(await isSuspended(firmOf(payload)));
  return {
    format: FORMAT,
    type: 'application',
    status: suspended ? 'suspended' : 'active',
    ...(isWithFirm && { suspendedWithFirm: true }),
    client: withoutRevision(payload),
    ...(certificate && { certificate }),
  };
}

/** Every TPP's client, oldest first. */
export async function* storedClients(registry: Registry): AsyncGenerator<StoredClient<Tpp>> {
  const ids = await idsOldestFirst(registry);
  for (let at = 0; at < ids.length; at += READ_STEP) {
    const clients = await Promise.all(ids.slice(at, at + READ_STEP).map((id) => registry.find(id)));
    yield* clients.filter(isStoredTpp);
  }
}

/**
 * Suspensions come first, so that an interrupted restore never leaves a suspended client active. Applications come
 * oldest first, so that a restore rebuilds the list in the same order.
 */
export async function* exportRecords({ registry, consents }: BackOffice): AsyncGenerator<ExportRecord> {
  for (const party of (await registry.suspended()).sort()) yield suspensionRecord(party);
  for await (const stored of storedClients(registry)) yield applicationRecord(registry, stored);
  for await (const record of consents.all()) {
    const consent = toExported(record);
    if (consent) yield { format: FORMAT, type: 'consent', consent };
  }
}
