import type { Adapter, AdapterFactory, KeyValues, OwnRegistry, Registry } from './contract.ts';
import { recordAdapter } from './records.ts';

/** In the global symbol registry, so that an adapter from another copy of this package is recognised too. */
const REGISTRY: unique symbol = Symbol.for('oidc-provider-obie-dcr.registry');

function clientAdapter(registry: OwnRegistry): Adapter & { [REGISTRY]: Registry } {
  const nothing = async (): Promise<undefined> => undefined;
  return {
    [REGISTRY]: registry,
    upsert: (id, payload) => registry.put(id, payload),
    async find(id) {
      // The plugin reads the registry. Whoever reads this way cannot be told of a suspension, so sees no client.
      const stored = await registry.find(id);
      return stored?.suspended ? undefined : stored?.payload;
    },
    async destroy(id) {
      await registry.remove(id);
    },
    findByUid: nothing,
    findByUserCode: nothing,
    consume: nothing,
    revokeByGrantId: nothing,
  };
}

/** An oidc-provider adapter over a store's two halves. */
export function adapterFactory(registry: OwnRegistry, store: KeyValues): AdapterFactory {
  // An arrow function: the provider calls `new` on anything that it can.
  return (model) => (model === 'Client' ? clientAdapter(registry) : recordAdapter(store, model));
}

/** The registry behind a `Client` adapter, if the adapter is one of this package's. */
export function ownRegistry(adapter: Adapter & { [REGISTRY]?: Registry }): Registry | undefined {
  return adapter[REGISTRY];
}
