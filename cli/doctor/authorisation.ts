import type { Configuration } from 'oidc-provider';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';

const NO_CONSENTS =
  "The option findConsent is not set, so a TPP can get a customer's token with no consent and no request object. Set it in a module: see docs/authorisation.md";
const DEV_PAGES =
  "The provider's development pages sign anyone in as any customer. Set features.devInteractions to { enabled: false }";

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
