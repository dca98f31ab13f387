import type { AdapterFactory, Store } from './contract.ts';
import { modelAdapter } from './model-adapter.ts';

/** In the global symbol registry, so that an adapter from another copy of this package is recognised too. */
const ORIGIN: unique symbol = Symbol.for('oidc-provider-obie-dcr.origin');
const WATCHER: unique symbol = Symbol.for('oidc-provider-obie-dcr.watcher');

/** Marks one of our adapters. A spread or a proxy copies the mark, so it also names the original object and methods. */
interface Origin {
  readonly store: Store;
  readonly made: object;
  readonly calls: object;
}

/** The provider's `adapter` setting: a class or a factory. */
export type AdapterSource = CallableFunction | NewableFunction;

type Watcher = (store: Store) => void;
const shared: typeof globalThis & { [WATCHER]?: Watcher } = globalThis;

function marked<Made extends object>(made: Made, store: Store): Made {
  return Object.assign(made, { [ORIGIN]: { store, made, calls: { ...made } } satisfies Origin });
}

/** An oidc-provider adapter over a store. Its `Client` model has the host's clients, and never sees the store's TPPs. */
export function adapterFactory(store: Store): AdapterFactory {
  // An arrow function: the provider calls `new` on anything that it can.
  return marked((model: string) => {
    shared[WATCHER]?.(store);
    const records = modelAdapter(store.values, model);
    const find: typeof records.find = (id) => {
      shared[WATCHER]?.(store);
      const finding = records.find(id);
      return model === 'Client' ? finding.then((found) => found ?? store.refuseStranded?.(id)) : finding;
    };
    return marked({ ...records, find }, store);
  }, store);
}

/** The store of one of this package's adapters or factories, unless something has wrapped or changed it. */
export function ownStore(value: unknown): Store | undefined {
  const origin: Origin | undefined = Object(value)[ORIGIN];
  if (!origin || origin.made !== value) return undefined;
  const isUnchanged = Object.entries(origin.calls).every(([name, call]) => Reflect.get(origin.made, name) === call);
  return isUnchanged ? origin.store : undefined;
}

/**
 * Reveals our adapters inside a wrapper. Until the next call, `watcher` hears of each store whose adapter is made, or is
 * asked to find a record.
 */
export function watchAdapters(watcher: Watcher | undefined): void {
  shared[WATCHER] = watcher;
}

/** Makes a model's adapter as the provider does: with `new` for anything that can be constructed. */
export function makeAdapter(source: AdapterSource, model: string): ReturnType<AdapterFactory> {
  return source.prototype ? Reflect.construct(source, [model]) : Reflect.apply(source, undefined, [model]);
}
