import type { Configuration } from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import type { Settings } from '../../src/options/settings.ts';
import { misconfigured, warn } from '../../src/start-up.ts';
import { ownStore, registryAsAdapter, withStoreInside } from '../../src/storage/adapter.ts';
import { ConsentGrants } from '../../src/storage/consent-grants.ts';
import type { Adapter, AdapterFactory, Registry, Store } from '../../src/storage/contract.ts';
import { hostRegistry } from '../../src/storage/host-registry.ts';
import { joinedRegistry } from '../../src/storage/joined-registry.ts';
import { type Locks, locksAmongReplays, locksIn } from '../../src/storage/locks.ts';
import { wrappedRegistry } from '../../src/storage/wrapped-registry.ts';
import { amongReplays, TokenCertificates } from '../../src/trust/token-certificates.ts';

/** Where things are kept. */
export interface Storage {
  /** The provider's adapters as the host gave them, without the plugin's overrides. */
  readonly adapters: AdapterFactory;
  /** Every client, wherever it is. */
  readonly registry: Registry;
  /** The option `store`, or else the provider's `Client` adapter if it is one of this package's. */
  readonly store: Store | undefined;
  readonly tokenCertificates: TokenCertificates;
  readonly consentGrants: ConsentGrants;
  readonly locks: Locks;
}

const CURE = "Set the option store to this package's redisAdapter or postgresAdapter";

function sourceOf({ adapter }: Configuration, { store }: Settings): NonNullable<Configuration['adapter']> {
  const source = adapter ?? store?.factory;
  if (typeof source === 'function') return source;
  if (source !== undefined) throw misconfigured("the provider's adapter must be a class or a factory function");
  warn(`no adapter is set, so clients and tokens are kept in memory and lost at exit. ${CURE}`);
  return memoryAdapter();
}

/** Warns of the features that are lost with no `store`, and an adapter that is not ours or has been wrapped. */
function warnOfLosses({ explicit }: Settings, isWrapped: boolean): void {
  if (explicit.has('maxClientsPerSoftware')) {
    throw misconfigured(
      `option maxClientsPerSoftware needs a store: the provider's adapter calls cannot count. ${CURE}`,
    );
  }
  const [cause, lost] = isWrapped
    ? ["wraps one of this package's", 'the list of any client that it encrypts']
    : ["is not one of this package's", 'the list, suspension'];
  warn(
    `the provider's Client adapter ${cause}, so these are lost: ${lost}, the client limit, history, ` +
      `a warm start in a directory's outage, and one winner among racing registrations across instances. ${CURE}`,
  );
}

export function readStorage(config: Configuration, settings: Settings): Storage {
  const source = sourceOf(config, settings);
  const made = new Map<string, Adapter>();
  const adapters: AdapterFactory = (model) => {
    // As the provider does: `new` for anything that can be constructed.
    const adapter: Adapter =
      made.get(model) ??
      (source.prototype ? Reflect.construct(source, [model]) : Reflect.apply(source, undefined, [model]));
    made.set(model, adapter);
    return adapter;
  };

  const [clients, inside] = withStoreInside(() => adapters('Client'));
  const own = ownStore(clients);
  const replays = adapters('ReplayDetection');
  const inAdapter =
    (own && registryAsAdapter(own)) ??
    (inside ? wrappedRegistry(clients, replays, inside.registry) : hostRegistry(clients, replays));

  const store = settings.store?.store ?? own;
  if (!store) warnOfLosses(settings, inside !== undefined);
  const adaptersShelf = own?.values ?? amongReplays(replays);
  const isApart = store !== undefined && store !== own;
  return {
    adapters,
    store,
    registry: isApart ? joinedRegistry(store.registry, inAdapter) : inAdapter,
    tokenCertificates: isApart
      ? new TokenCertificates(store.values, adaptersShelf)
      : new TokenCertificates(adaptersShelf),
    consentGrants: new ConsentGrants(adapters),
    locks: store ? locksIn(store.values) : locksAmongReplays(replays),
  };
}
