import { isStoredTpp, isTpp, type Payload } from '../domain/client.ts';
import type { Adapter, OwnRegistry, Registry } from './contract.ts';
import { hostRegistry } from './host-registry.ts';
import { stops } from './suspensions.ts';

/**
 * The registry of a host that has wrapped one of this package's adapters, to log or to encrypt. Clients go through the
 * wrapper. Its standard calls know nothing of suspensions, so those are read from the store inside it.
 */
export function wrappedRegistry(wrapper: Adapter, replays: Adapter, inside: OwnRegistry): Registry {
  async function findInside(clientId: string): Promise<Payload | undefined> {
    const payload = (await inside.find(clientId))?.payload;
    return isTpp(payload) ? payload : undefined;
  }

  /**
   * Falls back to the store inside. The wrapper never sees a suspended client, and may fail on a client that was stored
   * before the wrapper was added.
   */
  async function find(clientId: string): Promise<Payload | undefined> {
    try {
      const payload = await wrapper.find(clientId);
      if (payload) return payload;
    } catch (error) {
      return (await findInside(clientId)) ?? Promise.reject(error);
    }
    return findInside(clientId);
  }

  const standard = hostRegistry(
    { find, upsert: (...args) => wrapper.upsert(...args), destroy: (id) => wrapper.destroy(id) },
    replays,
  );
  return {
    index: inside.index,
    remove: standard.remove,
    async find(clientId) {
      const stored = await standard.find(clientId);
      if (!isStoredTpp(stored)) return stored;
      const [suspended, unwrapped] = await Promise.all([stops(inside.index, stored.payload), inside.find(clientId)]);
      return { ...unwrapped, payload: stored.payload, suspended };
    },
    async write(client, conditions, witness) {
      const { once, evenIfSuspended } = conditions;
      if (!evenIfSuspended && (await stops(inside.index, client))) return 'suspended';
      return once && (await inside.isUsed(once.key)) ? 'replayed' : standard.write(client, conditions, witness);
    },
    isUsed: async (key) => (await inside.isUsed(key)) || standard.isUsed(key),
  };
}
