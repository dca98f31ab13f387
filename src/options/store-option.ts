import { misconfigured } from '../start-up.ts';
import { type AdapterSource, ownStore } from '../storage/adapter.ts';
import type { Store } from '../storage/contract.ts';
import type { Settings } from './settings.ts';

const NO_STORE = `option store is required, to keep TPPs' clients and suspensions. Add it to the options of openBankingDcr:
  store: redisAdapter(new Redis(url)), // or postgresAdapter(pool)
Import those from oidc-provider-obie-dcr/adapters/redis or /adapters/postgres. Keep the provider's adapter. If that wraps one of this package's, give the one inside as the store`;

/** The store, and what makes the provider's adapters. `adapter` is the provider's setting. */
export function readSources(adapter: unknown, settings: Settings): { store: Store; source: AdapterSource } {
  const source = adapter ?? settings.store?.factory;
  if (source !== undefined && typeof source !== 'function')
    throw misconfigured("the provider's adapter must be a class or a factory function");
  const store = settings.store?.store ?? ownStore(source);
  if (!source || !store) throw misconfigured(NO_STORE);
  return { store, source };
}
