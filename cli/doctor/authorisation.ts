import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { shown } from '../../src/text.ts';
import { stopped } from './provider.ts';

const NO_CONSENTS =
  "The option findConsent is not set, so a TPP can get a customer's token with no consent and no request object. Set it in a module: see docs/authorisation.md";
const DEV_PAGES =
  "The provider's development pages sign anyone in as any customer. Set features.devInteractions to { enabled: false }";

/** The provider validates a static client only when it is first used. */
export async function checkOwnClients(provider: Provider, { clients = [] }: Configuration): Promise<HealthCheck[]> {
  const failed: HealthCheck[] = [];
  for (const { client_id } of clients) {
    await provider.Client.find(client_id).catch((error) => {
      const check = stopped('provider', error);
      failed.push({ ...check, detail: `The provider refuses its own client ${shown(client_id)}: ${check.detail}` });
    });
  }
  return failed;
}

/** What stands between a TPP and a customer's token. */
export function checkAuthorisation({ findConsent }: Settings, configuration: Configuration | undefined): HealthCheck[] {
  const checks: HealthCheck[] = [
    findConsent
      ? { name: 'consents', status: 'ok', detail: "A TPP needs a consent for a customer's token" }
      : { name: 'consents', status: 'warning', detail: NO_CONSENTS },
  ];
  // They are on unless the host turns them off.
  if (configuration && (configuration.features?.devInteractions?.enabled ?? true))
    checks.push({ name: 'sign-in', status: 'warning', detail: DEV_PAGES });
  return checks;
}
