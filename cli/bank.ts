import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import { type OpenBankingDcr, type Options, openBankingDcr } from '../plugins/index.ts';
import type { OptionsFile } from './files.ts';

/** Stands in for the provider's configuration. It names the kinds of key that allow every algorithm, and holds none. */
const ANY_HOST: Configuration = { jwks: { keys: [{ kty: 'RSA' }, { kty: 'EC', crv: 'P-256' }] } };

export interface OpenBank {
  readonly dcr: OpenBankingDcr;
  /** What `configure` gave. */
  readonly configured: Configuration;
  readonly provider?: Provider;
}

const opened: OpenBankingDcr[] = [];

/** Writes what the command's banks have queued. */
export async function closeBanks(): Promise<void> {
  await Promise.all(opened.splice(0).map((dcr) => dcr.close()));
}

/** The bank's plugin, with its provider where the file has that configuration. Nothing listens. */
export async function openBank({ options, configuration, fetch }: OptionsFile): Promise<OpenBank> {
  // `openBankingDcr` checks every option.
  const dcr = openBankingDcr(options as unknown as Options);
  opened.push(dcr);
  const configured = dcr.configure({ ...(configuration ?? ANY_HOST), ...(fetch && { fetch }) });
  if (!configuration) return { dcr, configured };
  const provider = new (await import('oidc-provider')).default('https://bank.invalid', configured);
  dcr.attach(provider);
  return { dcr, configured, provider };
}

export function hasStore({ options, configuration }: OptionsFile): boolean {
  return Boolean(options.store ?? configuration?.adapter);
}
