import type { JsonWebKey } from 'node:crypto';
import type { Client } from 'oidc-provider';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';

/** The part of a client's `asymmetricKeyStore` through which the provider fetches its `jwks_uri`. */
interface ProvidersKeys {
  fresh(): boolean;
  refresh(): Promise<void>;
  clear(): void;
  add(key: JsonWebKey): void;
}

export function keysOf({ signingKeys, encryptionKeys }: Keystore): JsonWebKey[] {
  return [...signingKeys.map(({ jwk }) => jwk), ...encryptionKeys];
}

/**
 * Makes the provider get a client's keys from `load`. The provider's own fetch knows neither the directory's CAs nor
 * the last good keystore. The provider calls `refresh` before it encrypts, and when verification fails with keys that
 * are not fresh. The keys count as fresh while `purpose` returns the same value.
 */
export function lendKeys(client: Client, load: () => Promise<Keystore>, purpose: () => unknown = () => true): void {
  const keys = client.asymmetricKeyStore as ProvidersKeys;
  let loaded: { purpose: unknown } | undefined;
  keys.fresh = () => loaded !== undefined && loaded.purpose === purpose();
  keys.refresh = async () => {
    const keystore = await load();
    keys.clear();
    for (const key of keysOf(keystore)) keys.add(key);
    loaded = { purpose: purpose() };
  };
}
