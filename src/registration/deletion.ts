import { toApplication } from '../domain/application.ts';
import { type Origin, subjectOf } from '../domain/audit.ts';
import type { StoredClient, Tpp } from '../domain/client.ts';
import { unavailable } from '../domain/refusal.ts';
import { awaitHook } from '../hook.ts';
import type { Records } from './records.ts';

/**
 * Every deletion of a TPP's client goes through here. Its tokens need no deleting: a token without a client is not
 * found.
 */
export async function deleteClient(
  { settings, registry, leftovers, audit }: Records,
  stored: StoredClient<Tpp>,
  origin: Origin,
): Promise<void> {
  try {
    await awaitHook('beforeDelete', settings.beforeDelete?.(toApplication(stored, settings.attributes)));
  } catch (error) {
    throw unavailable("The bank's clean-up failed, so the client was not deleted", error);
  }
  const { payload } = stored;
  await leftovers?.forbidMove(payload);
  await registry.remove(payload.client_id, audit.witness({ type: 'deleted', ...origin, ...subjectOf(payload) }));
}
