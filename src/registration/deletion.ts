import { toApplication } from '../domain/application.ts';
import { type Origin, subjectOf } from '../domain/audit.ts';
import type { StoredClient, Tpp } from '../domain/client.ts';
import { unavailable } from '../domain/refusal.ts';
import { rewrite } from '../storage/changes.ts';
import { awaitHook } from '../time.ts';
import type { Registrar } from './registrar.ts';

/**
 * Every deletion of a TPP's client goes through here. Its tokens need no deleting: a token without a client is not
 * found. If the client is updated meanwhile, `onUpdate` runs, and may throw to keep the client.
 */
export async function deleteClient(
  registrar: Registrar,
  stored: StoredClient<Tpp>,
  origin: Origin,
  onUpdate?: () => void,
): Promise<void> {
  const { settings } = registrar;
  try {
    await awaitHook('beforeDelete', settings.beforeDelete?.(toApplication(stored, settings.attributes)));
  } catch (error) {
    throw unavailable("The bank's clean-up failed, so the client was not deleted", error);
  }
  const { payload } = stored;
  function remove(current: Tpp): undefined {
    if (current !== payload) onUpdate?.();
  }
  await rewrite(registrar, payload, remove, { type: 'deleted', ...origin, ...subjectOf(payload) });
}
