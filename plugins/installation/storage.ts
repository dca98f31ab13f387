import type { Configuration } from 'oidc-provider';
import { Leftovers } from '../../adapters/migrations/host-adapter.ts';
import { isProduction } from '../../src/checks/settings.ts';
import type { Settings } from '../../src/options/settings.ts';
import { readSources } from '../../src/options/store-option.ts';
import { makeAdapter, watchAdapters } from '../../src/storage/adapter.ts';
import type { Adapter, AdapterFactory, Registry, Store } from '../../src/storage/contract.ts';
import { TokenCertificates } from '../../src/trust/token-certificates.ts';
import { ClientReader } from './client-reader.ts';

/** Where things are kept. */
export interface Storage {
  /** The provider's adapters as the host gave them, without the plugin's overrides. */
  readonly adapters: AdapterFactory;
  readonly store: Store;
  /** The store, and those that have been seen inside the provider's adapter. */
  readonly ours: Iterable<Store>;
  readonly registry: Registry;
  readonly clients: ClientReader;
  readonly leftovers: Leftovers;
  readonly tokenCertificates: TokenCertificates;
}

/** A wrapper may make a new adapter of ours for each call. */
const MAX_SEEN = 100;

export function readStorage(config: Configuration, settings: Settings): Storage {
  const { store, source } = readSources(config.adapter, settings);
  const ours = new Set<Store>();
  function note(seen: Store): void {
    if (ours.size < MAX_SEEN) ours.add(seen);
    // An adapter that forgets brings revoked tokens back.
    if (isProduction(settings)) seen.requireDurability?.();
  }
  note(store);

  /** Makes or calls one of the provider's adapters, and notes any adapter of ours that shows inside it. */
  function watching<Result>(use: () => Result): Result {
    watchAdapters(note);
    try {
      return use();
    } finally {
      watchAdapters(undefined);
    }
  }

  const made = new Map<string, Adapter>();
  const adapters: AdapterFactory = (model) => {
    const adapter = made.get(model) ?? watching(() => makeAdapter(source, model));
    made.set(model, adapter);
    return adapter;
  };

  const { registry, values } = store;
  const leftovers = new Leftovers(adapters, store);
  return {
    adapters,
    store,
    ours,
    registry,
    clients: new ClientReader(registry, (id) => watching(() => adapters('Client').find(id)), leftovers),
    leftovers,
    tokenCertificates: new TokenCertificates(values, leftovers),
  };
}
