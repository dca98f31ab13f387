import type { Configuration } from 'oidc-provider';
import { NO_CUSTOMERS, type Settings, servesCustomers } from '../../src/options/settings.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';

const DEV_PAGES =
  "The provider's development pages sign anyone in as any customer. Set features.devInteractions to { enabled: false }";

function checkConsents(settings: Settings): HealthCheck {
  const name = 'consents';
  if (!servesCustomers(settings)) return { name, status: 'warning', detail: NO_CUSTOMERS.replace(/^c/, 'C') };
  const detail = settings.findConsent
    ? "A TPP needs a consent for a customer's token"
    : 'With allowTokensWithoutConsent, your own code must tie each token to a consent';
  return { name, status: 'ok', detail };
}

/** Warns if customers cannot authorise TPPs, or can without a real sign-in. */
export function checkAuthorisation(settings: Settings, configuration: Configuration | undefined): HealthCheck[] {
  const checks = [checkConsents(settings)];
  // The provider turns its development pages on by default.
  if (configuration && (configuration.features?.devInteractions?.enabled ?? true))
    checks.push({ name: 'sign-in', status: 'warning', detail: DEV_PAGES });
  return checks;
}
