import { calculateJwkThumbprint } from 'jose/jwk/thumbprint';
import type { Configuration, JWK } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { anyOf, messageOf, shown } from '../../src/text.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';
import { createTrust } from '../../src/trust/trust.ts';
import type { OptionsFile } from '../options/file.ts';

/** Checks that the keystore lists a signing key of the provider's, under the same `kid`, by which TPPs pick a key. */
async function faultOf({ kty, crv, n, e, x, y, kid: given }: JWK, keystore: Keystore): Promise<string[]> {
  const kid = given ?? (await calculateJwkThumbprint({ kty, crv, n, e, x, y }));
  const same = keystore.signingKeys.filter(({ jwk }) => jwk.n === n && jwk.x === x && jwk.y === y);
  // The plugin parses only RSA and P-256 keys, as Open Banking has no others. Any other key is matched by `kid` alone.
  const listed = kty === 'RSA' || crv === 'P-256' ? same : keystore.listings;
  if (listed.some((key) => key.kid === kid)) return [];
  return same.length > 0
    ? [
        `has the provider's signing key ${shown(kid)} as ${anyOf(same.map((key) => String(key.kid)))}. Give it that kid in jwks`,
      ]
    : [`lacks the provider's signing key ${shown(kid)}. Add its certificate at the directory, or take it out of jwks`];
}

async function faultsOf(keystore: Keystore, jwks: Configuration['jwks']): Promise<string[]> {
  if (keystore.gone) return ['answers 404. Check the option jwksUri'];
  if (!jwks) return keystore.signingKeys.length > 0 ? [] : ['has no signing key'];
  const signing = jwks.keys.filter((key) => key.use !== 'enc');
  return (await Promise.all(signing.map((key) => faultOf(key, keystore)))).flat();
}

/** With `jwksUri`, clients verify the provider's tokens against that keystore, so it must have the provider's keys. */
export async function checkBankKeystore(
  settings: Settings,
  { configuration, fetch }: OptionsFile,
): Promise<HealthCheck[]> {
  const { jwksUri: url, directories } = settings;
  if (!url) return [];
  const line = (status: HealthCheck['status'], words: string): HealthCheck => ({
    name: 'jwksUri',
    status,
    detail: `The keystore ${shown(url, 250)} ${words}`,
  });
  const onSameHost = directories.find(
    ({ keys }) => typeof keys === 'string' && new URL(keys).host === new URL(url).host,
  );
  try {
    const keystore = await createTrust(settings, fetch).keystores.get({ url, directory: onSameHost ?? directories[0] });
    const faults = await faultsOf(keystore, configuration?.jwks);
    if (faults.length > 0) return faults.map((fault) => line('warning', fault));
    const found = configuration?.jwks
      ? "the provider's signing keys"
      : 'a signing key. Export configuration to compare it';
    return [line('ok', `has ${found}`)];
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return [line('warning', `cannot be read: ${messageOf(error.cause)}`)];
  }
}
