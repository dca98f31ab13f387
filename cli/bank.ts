import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import { type OpenBankingDcr, type Options, openBankingDcr } from '../plugins/index.ts';
import { isObject, messageOf } from '../src/text.ts';
import type { OptionsFile } from './options/file.ts';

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

/** The provider's errors have only a code as their message. */
export function causeOf(error: unknown): string {
  return String((isObject(error) && error.error_description) || messageOf(error));
}

async function newProvider(configuration: Configuration): Promise<Provider> {
  const { default: Provider } = await import('oidc-provider');
  try {
    return new Provider('https://bank.invalid', configuration);
  } catch (error) {
    throw new Error(`oidc-provider does not start with the module's 'configuration'. It says: ${causeOf(error)}`);
  }
}

/** The bank's plugin, with its provider where the file has that configuration. Nothing listens. */
export async function openBank({ options, configuration, fetch }: OptionsFile): Promise<OpenBank> {
  // `openBankingDcr` checks every option.
  const dcr = openBankingDcr(options as unknown as Options);
  opened.push(dcr);
  const configured = dcr.configure({ ...(configuration ?? ANY_HOST), ...(fetch && { fetch }) });
  if (!configuration) return { dcr, configured };
  const provider = await newProvider(configured);
  dcr.attach(provider);
  return { dcr, configured, provider };
}
