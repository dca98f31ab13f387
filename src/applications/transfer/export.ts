import { isStoredTpp, MARKER, type StoredClient, softwareOf, type Tpp } from '../../domain/client.ts';
import { firmOf, partyOf } from '../../domain/parties.ts';
import type { Index, Registry } from '../../storage/contract.ts';
import type { JsonObject } from '../../text.ts';
import type { ExportRecord } from './api.ts';

export const FORMAT = 1;

const SCAN_STEP = 1000;
const READ_STEP = 8;

async function idsOldestFirst(index: Index): Promise<string[]> {
  const ids: string[] = [];
  let before: number | undefined;
  do {
    const { entries } = await index.sift(before, SCAN_STEP, {});
    for (const { clientId } of entries) ids.push(clientId);
    before = entries.at(-1)?.position;
  } while (before !== undefined);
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
  index: Index,
  { payload, suspended, certificate }: StoredClient<Tpp>,
): Promise<ExportRecord> {
  const isWithFirm =
    suspended && !(await index.isSuspended(softwareOf(payload))) && (await index.isSuspended(firmOf(payload)));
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
  const ids = await idsOldestFirst(registry.index);
  for (let at = 0; at < ids.length; at += READ_STEP) {
    const clients = await Promise.all(ids.slice(at, at + READ_STEP).map((id) => registry.find(id)));
    yield* clients.filter(isStoredTpp);
  }
}

/**
 * Suspensions come first, so that an interrupted restore never leaves a suspended client active. Applications come
 * oldest first, so that a restore rebuilds the list in the same order.
 */
export async function* exportRecords(registry: Registry): AsyncGenerator<ExportRecord> {
  const { index } = registry;
  for (const party of (await index.suspensions()).sort()) yield suspensionRecord(party);
  for await (const stored of storedClients(registry)) yield applicationRecord(index, stored);
}
