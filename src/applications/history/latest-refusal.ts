import { type AuditEvent, isInBrowser, isRefusal, type LoggedEvent } from '../../domain/audit.ts';
import { isStoredTpp, type StoredClient, softwareOf } from '../../domain/client.ts';
import { RANK_DIGITS, type Store } from '../../storage/contract.ts';
import type { History } from '../api.ts';

const YEAR = 365 * 86_400;

/** A pending write to a key that holds a latest event. A newer write for the same key supersedes it. */
export interface LatestWrite {
  readonly key: string;
  /** The event's id, which orders the writes. */
  readonly id: string;
  write(store: Store): Promise<unknown>;
}

const refusalKey = (clientId: string): string => `history:refusal:${clientId}`;

/**
 * A client's latest refusal has a key of its own, which outlives the bounded history. Gives the write that an event calls
 * for, if any.
 */
export function latestWriteFor(event: AuditEvent, { id, json }: LoggedEvent): LatestWrite | undefined {
  const { type, clientId } = event;
  if (clientId === undefined) return undefined;
  const key = refusalKey(clientId);
  if (type === 'deleted') return { key, id, write: ({ values }) => values.delete(key) };
  if (!isRefusal(event) || isInBrowser(event)) return undefined;
  const write: LatestWrite['write'] = async ({ values, registry }) => {
    await values.advance(key, id + json, YEAR);
    // This write can race with the client's deletion. If the deletion came first, nothing else would remove the key.
    if (!(await registry.find(clientId))) await values.delete(key);
  };
  return { key, id, write };
}

export async function readLatest(
  { values, registry }: Store,
  stored: StoredClient | undefined,
): ReturnType<History['latest']> {
  if (!isStoredTpp(stored)) return {};
  const { payload } = stored;
  const [ranked, status] = await Promise.all([
    values.get(refusalKey(payload.client_id)),
    registry.status(softwareOf(payload)),
  ]);
  const refusal: AuditEvent | undefined = ranked === undefined ? undefined : JSON.parse(ranked.slice(RANK_DIGITS));
  return {
    // The refusal may be that of an earlier client with the same id.
    ...(refusal?.softwareId === payload.software_id && { refusal }),
    ...(status?.suspended && status.event && { suspension: status.event }),
  };
}
