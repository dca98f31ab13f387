import { isStoredTpp } from '../domain/client.ts';
import type { Adapter, AdapterFactory, Registry, Store } from './contract.ts';
import { recordAdapter } from './records.ts';

/** In the global symbol registry, so that an adapter from another copy of this package is recognised too. */
const ORIGIN: unique symbol = Symbol.for('oidc-provider-obie-dcr.origin');

/** Marks one of our adapters. A spread or a proxy copies the mark, so it also names the original object and methods. */
interface Origin {
  readonly store: Store;
  readonly made: object;
  readonly calls: object;
}

/** The store whose adapter was last made or asked for a client. It reveals ours inside a wrapper that hides the mark. */
let lastUsed: Store | undefined;

function marked<Made extends object>(made: Made, store: Store): Made {
  return Object.assign(made, { [ORIGIN]: { store, made, calls: { ...made } } satisfies Origin });
}

function originOf(value: unknown): Origin | undefined {
  return Object(value)[ORIGIN];
}

/**
 * The registry of a store that is the provider's adapter. If it has replaced another adapter, looking up a client that
 * the other adapter left behind gives an error, so that the loss is noticed.
 */
export function registryAsAdapter({ registry, refuseStranded }: Store): Registry {
  if (!refuseStranded) return registry;
  return {
    ...registry,
    find: (clientId, parse) => registry.find(clientId, parse).then((stored) => stored ?? refuseStranded(clientId)),
  };
}

function clientAdapter(store: Store): Adapter {
  const registry = registryAsAdapter(store);
  const nothing = async (): Promise<undefined> => undefined;
  return {
    upsert: (id, payload) => registry.put(id, payload),
    async find(id) {
      lastUsed = store;
      // The plugin reads the registry directly. Other callers cannot be told of a suspension, so they find no client.
      const stored = await registry.find(id);
      return stored?.suspended ? undefined : stored?.payload;
    },
    async destroy(id) {
      // A wrapper may hide that its record is the store's only copy. The plugin deletes TPPs in the registry directly.
      if (isStoredTpp(await store.registry.find(id))) throw new Error("Delete a TPP's client with applications.delete");
      await registry.remove(id);
    },
    findByUid: nothing,
    findByUserCode: nothing,
    consume: nothing,
    revokeByGrantId: nothing,
  };
}

/** An oidc-provider adapter over a store. */
export function adapterFactory(store: Store): AdapterFactory {
  // An arrow function: the provider calls `new` on anything that it can.
  return marked((model: string) => {
    lastUsed = store;
    return marked(model === 'Client' ? clientAdapter(store) : recordAdapter(store.values, model), store);
  }, store);
}

/** The store of one of this package's adapters or factories, unless something has wrapped or changed it. */
export function ownStore(value: unknown): Store | undefined {
  const origin = originOf(value);
  if (!origin || origin.made !== value) return undefined;
  const isUnchanged = Object.entries(origin.calls).every(([name, call]) => Reflect.get(origin.made, name) === call);
  return isUnchanged ? origin.store : undefined;
}

/** Makes or calls one of the provider's adapters, and gives the store of ours inside it, as far as that can be seen. */
export function withStoreInside<Result>(use: () => Result): [Result, Store | undefined] {
  lastUsed = undefined;
  const result = use();
  return [result, originOf(result)?.store ?? lastUsed];
}
