import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import { type OpenBankingDcr, type Options, openBankingDcr } from '../plugins/index.ts';
import { isObject, messageOf } from '../src/text.ts';
import type { OptionsFile } from './options/file.ts';

/** Used when the options file has no `configuration`. Its keys are only key types, chosen to allow every algorithm. */
const ANY_HOST: Configuration = { jwks: { keys: [{ kty: 'RSA' }, { kty: 'EC', crv: 'P-256' }] } };

export interface Plugin {
  readonly dcr: OpenBankingDcr;
  /** What `configure` gave. */
  readonly configured: Configuration;
  readonly provider?: Provider;
}

/** An error's text. The provider's errors have only a code in `message`, and the text in `error_description`. */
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

/** Sets up the plugin, and the provider too if the file exports its `configuration`. No server is started. */
export async function setUpPlugin({ options, configuration, fetch }: OptionsFile): Promise<Plugin> {
  // `openBankingDcr` checks every option. No customer comes here, so a warning about consents would mislead.
  const dcr = openBankingDcr({ ...options, allowTokensWithoutConsent: true } as unknown as Options);
  const configured = dcr.configure({ ...(configuration ?? ANY_HOST), ...(fetch && { fetch }) });
  if (!configuration) return { dcr, configured };
  const provider = await newProvider(configured);
  dcr.attach(provider);
  return { dcr, configured, provider };
}
