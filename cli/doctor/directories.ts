import { Refusal } from '../../src/domain/refusal.ts';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { messageOf, shown } from '../../src/text.ts';
import type { Fetch } from '../../src/trust/http/download.ts';
import type { TrustedDirectory } from '../../src/trust/keystores/directory.ts';
import type { Keystores } from '../../src/trust/keystores/keystores.ts';
import { FetchFailure } from '../../src/trust/sources/answer.ts';
import { createTrust } from '../../src/trust/trust.ts';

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

/**
 * Fetches each directory's keystore as the plugin would, but without the store, whose cached copy would hide a failure.
 */
export function checkDirectories(settings: Settings, fetch: Fetch | undefined): Promise<HealthCheck[]> {
  const { keystores } = createTrust(settings, fetch);
  return Promise.all(settings.directories.map((directory) => checkDirectory(directory, keystores)));
}
