import { type AuditEvent, isRefusal, isStatusChange } from '../../domain/audit.ts';
import { isStoredTpp, type StoredClient, softwareKey, softwareOf } from '../../domain/client.ts';
import { type KeyValues, RANK_DIGITS, type Store } from '../../storage/contract.ts';
import { CENTURY } from '../../time.ts';
import type { History } from './api.ts';

const YEAR = 365 * 86_400;

/** A pending write to a key that holds a latest event. A newer write for the same key supersedes it. */
export interface LatestWrite {
  readonly key: string;
  /** The event's id, which orders the writes. */
  readonly id: string;
  write(store: Store): Promise<unknown>;
}

const refusalKey = (clientId: string): string => `history:refusal:${clientId}`;
const statusKey = (software: string): string => `history:status:${software}`;

/**
 * A client's latest refusal and a software's latest status change have keys of their own, which outlive the bounded
 * history. Gives the write that an event calls for, if any.
 */
export function latestWriteFor(event: AuditEvent, id: string, json: string): LatestWrite | undefined {
  const { type, clientId, softwareId, environment } = event;
  if (isStatusChange(event) && environment && softwareId) {
    const key = statusKey(softwareKey(environment, softwareId));
    return {
      key,
      id,
      write: ({ values }) => values.advance(key, id + json, type === 'suspended' ? CENTURY : 86_400),
    };
  }
  if (clientId === undefined) return undefined;
  const key = refusalKey(clientId);
  if (type === 'deleted') return { key, id, write: ({ values }) => values.delete(key) };
  if (!isRefusal(event)) return undefined;
  const write: LatestWrite['write'] = async ({ values, registry }) => {
    await values.advance(key, id + json, YEAR);
    // This write can race with the client's deletion. If the deletion came first, nothing else would remove the key.
    if (!(await registry.find(clientId))) await values.delete(key);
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
    // The refusal may be that of an earlier client with the same id.
    ...(refusal?.softwareId === payload.software_id && { refusal }),
    ...(suspended && status?.type === 'suspended' && { suspension: status }),
  };
}
