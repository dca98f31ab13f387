import type { Configuration } from 'oidc-provider';
import { Leftovers } from '../../adapters/migrations/host-adapter.ts';
import { isProduction } from '../../src/checks/settings.ts';
import type { Settings } from '../../src/options/settings.ts';
import { misconfigured } from '../../src/start-up.ts';
import { ownStore, withStoreInside } from '../../src/storage/adapter.ts';
import { ConsentGrants } from '../../src/storage/consent-grants.ts';
import type { Adapter, AdapterFactory, Registry, Store } from '../../src/storage/contract.ts';
import { type Locks, locksIn } from '../../src/storage/locks.ts';
import { TokenCertificates } from '../../src/trust/token-certificates.ts';
import { ClientReader } from './client-reader.ts';

/** Where things are kept. */
export interface Storage {
  /** The provider's adapters as the host gave them, without the plugin's overrides. */
  readonly adapters: AdapterFactory;
  readonly store: Store;
  readonly registry: Registry;
  readonly clients: ClientReader;
  /** Absent where the store is the provider's `Client` adapter. */
  readonly leftovers: Leftovers | undefined;
  readonly tokenCertificates: TokenCertificates;
  readonly consentGrants: ConsentGrants;
  readonly locks: Locks;
}

const NO_STORE = `option store is required, to keep TPPs' clients and suspensions. Add it to the options of openBankingDcr:
  store: redisAdapter(new Redis(url)), // or postgresAdapter(pool)
Import those from oidc-provider-obie-dcr/adapters/redis or /adapters/postgres. Keep the provider's adapter. If that wraps one of this package's, give the one inside as the store`;

export function readStorage(config: Configuration, settings: Settings): Storage {
  const source = config.adapter ?? settings.store?.factory;
  if (source !== undefined && typeof source !== 'function')
    throw misconfigured("the provider's adapter must be a class or a factory function");
  const store = settings.store?.store ?? ownStore(source);
  if (!source || !store) throw misconfigured(NO_STORE);

  if (isProduction(settings)) store.requireDurability?.();

  let hasOurClients = false;
  /** Makes or calls one of the provider's adapters, and notes any adapter of ours that shows inside it. */
  function watching<Result>(model: string, use: () => Result): Result {
    const [result, inside] = withStoreInside(use);
    hasOurClients ||= inside !== undefined && model === 'Client';
    // An adapter that forgets brings revoked tokens back.
    if (inside && isProduction(settings)) inside.requireDurability?.();
    return result;
  }

  // As the provider does: `new` for anything that can be constructed.
  const make = (model: string): Adapter =>
    source.prototype ? Reflect.construct(source, [model]) : Reflect.apply(source, undefined, [model]);
  const made = new Map<string, Adapter>();
  const adapters: AdapterFactory = (model) => {
    const adapter = made.get(model) ?? watching(model, () => make(model));
    made.set(model, adapter);
    return adapter;
  };

  const { registry, values } = store;
  const leftovers = ownStore(adapters('Client')) === store ? undefined : new Leftovers(adapters, store);
  const find: Adapter['find'] = (id) => watching('Client', () => adapters('Client').find(id));
  return {
    adapters,
    store,
    registry,
    clients: new ClientReader(store, leftovers && { find, leftovers, isOurs: () => hasOurClients }),
    leftovers,
    tokenCertificates: new TokenCertificates(values, leftovers),
    consentGrants: new ConsentGrants(adapters),
    locks: locksIn(values),
  };
}
