import { toApplication } from '../domain/application.ts';
import { type Origin, subjectOf } from '../domain/audit.ts';
import type { StoredClient, Tpp } from '../domain/client.ts';
import { unavailable } from '../domain/refusal.ts';
import { awaitHook } from '../hook.ts';
import { rewrite } from '../storage/changes.ts';
import type { Records } from './records.ts';

export async function runBeforeDelete({ settings }: Records, stored: StoredClient<Tpp>): Promise<void> {
  try {
    await awaitHook('beforeDelete', settings.beforeDelete?.(toApplication(stored, settings.attributes)));
  } catch (error) {
    throw unavailable("The bank's clean-up failed, so the client was not deleted", error);
  }
}

/** Deletes a TPP's client, whatever has changed. Its tokens need no deleting: a token without a client is not found. */
export async function deleteClient(records: Records, stored: StoredClient<Tpp>, origin: Origin): Promise<void> {
  await runBeforeDelete(records, stored);
  const { payload } = stored;
  await rewrite(records, payload, () => undefined, { type: 'deleted', ...origin, ...subjectOf(payload) });
}
