import { type AuditEvent, isRefusal, isStatusChange } from '../../domain/audit.ts';
import { isStoredTpp, type StoredClient, softwareKey, softwareOf } from '../../domain/client.ts';
import { awaitHook } from '../../hook.ts';
import { type KeyValues, RANK_DIGITS, type Registry } from '../../storage/contract.ts';
import type { History } from './api.ts';

const YEAR = 365 * 86_400;
/** A host's adapter may never answer, and the history must go on. */
const FIND_SECONDS = 3;

/** A write to one of the keys that hold a latest event. A newer one for the same key makes it needless. */
export interface LatestWrite {
  readonly key: string;
  /** Of its event. */
  readonly id: string;
  write(values: KeyValues, registry: Registry): Promise<unknown>;
}

const refusalKey = (clientId: string): string => `history:refusal:${clientId}`;
const statusKey = (software: string): string => `history:status:${software}`;

/** What an event leaves behind when it has gone from its share. */
export function latestWriteFor(event: AuditEvent, id: string, json: string): LatestWrite | undefined {
  const { type, clientId, softwareId, environment } = event;
  if (isStatusChange(event) && environment && softwareId) {
    const key = statusKey(softwareKey(environment, softwareId));
    return { key, id, write: (values) => values.advance(key, id + json, type === 'suspended' ? 100 * YEAR : 86_400) };
  }
  if (clientId === undefined) return undefined;
  const key = refusalKey(clientId);
  if (type === 'deleted') return { key, id, write: (values) => values.delete(key) };
  if (!isRefusal(event)) return undefined;
  const write: LatestWrite['write'] = async (values, registry) => {
    await values.advance(key, id + json, YEAR);
    // A deletion removes the client and then this key. If that has happened already, nobody else will remove it.
    if (!(await awaitHook('the adapter', registry.find(clientId), FIND_SECONDS))) await values.delete(key);
  };
  return { key, id, write };
}

async function readEvent(values: KeyValues, key: string): Promise<AuditEvent | undefined> {
  const ranked = await values.get(key);
  return ranked === undefined ? undefined : JSON.parse(ranked.slice(RANK_DIGITS));
}

/** The event that last suspended or resumed a software. */
export function latestStatus(values: KeyValues, software: string): Promise<AuditEvent | undefined> {
  return readEvent(values, statusKey(software));
}

export async function readLatest(values: KeyValues, stored: StoredClient | undefined): ReturnType<History['latest']> {
  if (!isStoredTpp(stored)) return {};
  const { payload, suspended } = stored;
  const [refusal, status] = await Promise.all([
    readEvent(values, refusalKey(payload.client_id)),
    latestStatus(values, softwareOf(payload)),
  ]);
  return {
    // An id may have had another holder.
    ...(refusal?.softwareId === payload.software_id && { refusal }),
    ...(suspended && status?.type === 'suspended' && { suspension: status }),
  };
}
