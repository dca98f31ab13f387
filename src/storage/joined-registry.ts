import { lastUsed } from '../cache.ts';
import type { Witness } from '../domain/audit.ts';
import { isStoredTpp, type StoredClient, type Tpp } from '../domain/client.ts';
import { isFirm } from '../domain/parties.ts';
import type { Conditions, Outcome, OwnRegistry, ParseClient, Registry } from './contract.ts';
import { stops } from './suspensions.ts';

/**
 * The clients of a bank that has a `store`. New TPPs go there. The provider's adapter keeps the host's own clients,
 * which never wait for the store, and any TPPs from before. A suspension or a used `jti` counts in either place.
 */
export function joinedRegistry(store: OwnRegistry, adapter: Registry): Registry {
  const onlyInStore = lastUsed<true>(10_000);

  async function find(clientId: string, parse?: ParseClient): Promise<StoredClient | undefined> {
    const wasInStore = onlyInStore.get(clientId);
    const earlier = wasInStore ? undefined : await adapter.find(clientId, parse);
    if (earlier && !isStoredTpp(earlier)) return earlier;

    const stored = await store.find(clientId, parse);
    if (isStoredTpp(stored)) {
      stored.suspended ||= adapter.index ? await stops(adapter.index, stored.payload) : false;
      if (earlier) stored.fromBeforeStore = true;
      else onlyInStore.set(clientId, true);
      return stored;
    }
    if (wasInStore) {
      onlyInStore.delete(clientId);
      return find(clientId, parse);
    }
    if (!isStoredTpp(earlier)) return undefined;
    const suspended = earlier.suspended || (await stops(store.index, earlier.payload));
    return { ...earlier, suspended, fromBeforeStore: true };
  }

  async function write(client: Tpp, conditions: Conditions, witness?: Witness): Promise<Outcome> {
    const { replaces, once, evenIfSuspended } = conditions;
    const isEarlier = replaces !== undefined && !(await store.find(client.client_id));
    const [home, other] = isEarlier ? [adapter, store] : [store, adapter];
    if (!evenIfSuspended && (await stops(other.index, client))) return 'suspended';
    if (replaces === undefined && (await adapter.find(client.client_id))) return 'taken';
    if (once && (await other.isUsed(once.key))) return 'replayed';
    return home.write(client, conditions, witness);
  }

  return {
    find,
    write,
    async remove(clientId, witness) {
      const isEarlier = isStoredTpp(await adapter.find(clientId));
      // If the client is in both places, the witness is told only when the second copy is deleted.
      const isLastCopy = isEarlier && !(await store.find(clientId));
      const wasEarlier = isEarlier && (await adapter.remove(clientId, isLastCopy ? witness : undefined));
      return (await store.remove(clientId, witness)) || wasEarlier;
    },
    isUsed: async (key) => (await store.isUsed(key)) || adapter.isUsed(key),
    index: {
      async sift(before, count, sieve) {
        const also = sieve.suspended === undefined ? undefined : await adapter.index?.suspensions();
        return store.index.sift(before, count, { ...sieve, alsoSuspended: also?.filter((party) => !isFirm(party)) });
      },
      setCertificate: async (clientId, certificate) =>
        (await store.index.setCertificate(clientId, certificate)) ||
        (await adapter.index?.setCertificate(clientId, certificate)) === true,
      async setSuspended(party, suspended, witness, note) {
        // A suspension counts from the first write, and is lifted by the last.
        if (!suspended) await adapter.index?.setSuspended(party, false);
        const isDone = await store.index.setSuspended(party, suspended, witness, note);
        // A resumption that lost a race has removed the winner's suspension from the adapter, so it is written again.
        const isInForce = isDone ? suspended : !suspended && (await store.index.isSuspended(party));
        if (isInForce) await adapter.index?.setSuspended(party, true);
        return isDone;
      },
      isSuspended: async (party) =>
        (await store.index.isSuspended(party)) || (await adapter.index?.isSuspended(party)) === true,
      statusNote: (party) => store.index.statusNote(party),
      suspensions: async () => [
        ...new Set([...(await store.index.suspensions()), ...((await adapter.index?.suspensions()) ?? [])]),
      ],
    },
  };
}
