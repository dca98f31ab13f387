import type { Configuration } from 'oidc-provider';
import type { Settings } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';

const NO_CONSENTS =
  "The option findConsent is not set, so a TPP can get a customer's token with no consent and no request object. Set it in a module: see docs/authorisation.md";
const DEV_PAGES =
  "The provider's development pages sign anyone in as any customer. Set features.devInteractions to { enabled: false }";

/** Warns of settings that let a TPP get a customer's token without a consent or a real sign-in. */
export function checkAuthorisation({ findConsent }: Settings, configuration: Configuration | undefined): HealthCheck[] {
  const checks: HealthCheck[] = [
    findConsent
      ? { name: 'consents', status: 'ok', detail: "A TPP needs a consent for a customer's token" }
      : { name: 'consents', status: 'warning', detail: NO_CONSENTS },
  ];
  // The provider turns its development pages on by default.
  if (configuration && (configuration.features?.devInteractions?.enabled ?? true))
    checks.push({ name: 'sign-in', status: 'warning', detail: DEV_PAGES });
  return checks;
}
