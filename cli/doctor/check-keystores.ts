import { calculateJwkThumbprint } from 'jose/jwk/thumbprint';
import type { Configuration, JWK } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { anyOf, messageOf, shown } from '../../src/text.ts';
import type { TrustedDirectory } from '../../src/trust/keystores/directory.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';
import type { Keystores } from '../../src/trust/keystores/keystores.ts';
import { FetchFailure } from '../../src/trust/sources/answer.ts';
import { createTrust } from '../../src/trust/trust.ts';
import type { OptionsFile } from '../options/file.ts';

const CHECK_URL = 'Check the option directories[].jwksUri';

function withCure(failure: unknown): string {
  const message = messageOf(failure);
  const hasCure = failure instanceof FetchFailure && message !== failure.forCaller;
  if (hasCure) return message;
  return `${message}. ${CHECK_URL}, and that this machine may reach it: a private address needs allowPrivateAddresses, and a proxy needs the module's fetch`;
}

async function checkDirectory(directory: TrustedDirectory, keystores: Keystores): Promise<HealthCheck> {
  const { environment, issuer, keys } = directory;
  const line = (status: HealthCheck['status'], detail: string): HealthCheck => ({
    name: 'directory',
    status,
    detail: `${shown(issuer)}, ${environment}: ${detail}`,
  });
  try {
    const keystore = typeof keys === 'string' ? await keystores.get({ url: keys, directory }) : keys;
    const where = typeof keys === 'string' ? `The keystore ${shown(keys, 250)}` : 'The option jwks';
    const count = keystore.signingKeys.length;
    if (keystore.gone) return line('failed', `${where} answers 404. ${CHECK_URL}`);
    if (count === 0) return line('failed', `${where} has no usable signing key. ${CHECK_URL}`);
    return line('ok', `${where} has ${count === 1 ? '1 signing key' : `${count} signing keys`}`);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return line('failed', withCure(error.cause));
  }
}

/** Checks that the keystore lists a signing key of the provider's, under the same `kid`, by which TPPs pick a key. */
async function keyFaults({ kty, crv, n, e, x, y, kid: given }: JWK, keystore: Keystore): Promise<string[]> {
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

async function keystoreFaults(keystore: Keystore, jwks: Configuration['jwks']): Promise<string[]> {
  if (keystore.gone) return ['answers 404. Check the option jwksUri'];
  if (!jwks) return keystore.signingKeys.length > 0 ? [] : ['has no signing key'];
  const signing = jwks.keys.filter((key) => key.use !== 'enc');
  return (await Promise.all(signing.map((key) => keyFaults(key, keystore)))).flat();
}

/** With `jwksUri`, clients verify the provider's tokens against that keystore, so it must have the provider's keys. */
async function checkBankKeystore(
  { jwksUri: url, directories }: Settings,
  jwks: Configuration['jwks'],
  keystores: Keystores,
): Promise<HealthCheck[]> {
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
    const keystore = await keystores.get({ url, directory: onSameHost ?? directories[0] });
    const faults = await keystoreFaults(keystore, jwks);
    if (faults.length > 0) return faults.map((fault) => line('warning', fault));
    const found = jwks ? "the provider's signing keys" : 'a signing key. Export configuration to compare it';
    return [line('ok', `has ${found}`)];
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return [line('warning', `cannot be read: ${messageOf(error.cause)}`)];
  }
}

/** Fetches each keystore as the plugin would, but without the store, whose cached copy would hide a failure. */
export async function checkKeystores(
  settings: Settings,
  { configuration, fetch }: OptionsFile,
): Promise<HealthCheck[]> {
  const { keystores } = createTrust(settings, fetch);
  const ofDirectories = await Promise.all(
    settings.directories.map((directory) => checkDirectory(directory, keystores)),
  );
  return [...ofDirectories, ...(await checkBankKeystore(settings, configuration?.jwks, keystores))];
}
