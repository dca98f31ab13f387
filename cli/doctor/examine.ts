import type { Configuration } from 'oidc-provider';
import { checkAnchors } from '../../src/applications/health.ts';
import { NO_CUSTOMERS, readOptions, type Settings, servesCustomers } from '../../src/options/settings.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';
import { authorityFault } from '../../src/trust/certificates/chain.ts';
import type { OptionsFile } from '../options/file.ts';
import { type Plugin, setUpPlugin } from '../plugin.ts';
import { checkStoredClients } from './check-clients.ts';
import { checkKeystores } from './check-keystores.ts';
import { checkOwnClients, startProvider, startUpFailure } from './check-provider.ts';

/** The checks of `health()` that `doctor` drops. It checks anchors itself, and the rest only report on past calls. */
const NOT_OF_THE_STORE = ['anchors', 'keystores', 'revocation', 'licences'];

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
function checkAuthorisation(settings: Settings, configuration: Configuration | undefined): HealthCheck[] {
  const checks = [checkConsents(settings)];
  // The provider turns its development pages on by default.
  if (configuration && (configuration.features?.devInteractions?.enabled ?? true))
    checks.push({ name: 'sign-in', status: 'warning', detail: DEV_PAGES });
  return checks;
}

/** `checkAnchors` only warns of an unusable anchor. If no anchor is usable, the bank cannot go live. */
function checkSomeAnchor({ trustAnchors }: Settings): HealthCheck[] {
  if (trustAnchors.some((anchor) => !authorityFault(anchor) && epoch() <= anchor.notAfter)) return [];
  const detail =
    "No trust anchor can be used, so every TPP is refused. Put the directory's current CAs in trustAnchors";
  return [{ name: 'anchors', status: 'failed', detail }];
}

async function checkStore({ dcr }: Plugin, { options, configuration }: OptionsFile): Promise<HealthCheck[]> {
  const checks = (await dcr.health()).checks.filter(({ name }) => !NOT_OF_THE_STORE.includes(name));
  if (checks.some(({ status }) => status === 'failed')) return checks;
  const stores = [options.store, configuration?.adapter].map(ownStore);
  const more = await Promise.all(stores.map((store) => store?.inspectForDoctor?.().catch(() => []) ?? []));
  // The store and the adapter may be on one server.
  return [...checks, ...new Map(more.flat().map((check) => [check.detail, check])).values()];
}

export async function examine(file: OptionsFile): Promise<HealthCheck[]> {
  let settings: Settings;
  try {
    settings = readOptions(file.options);
  } catch (error) {
    return [startUpFailure('options', error)];
  }
  // Run the checks in series: loading the provider blocks the event loop, and could make the store's check time out.
  const { plugin, checks } = await startProvider(file);
  const report: HealthCheck[] = [
    { name: 'options', status: 'ok', detail: 'Every option is known and valid' },
    ...checks,
    ...(plugin?.provider ? await checkOwnClients(plugin.provider, plugin.configured) : []),
    ...checkAuthorisation(settings, file.configuration),
    ...(await checkKeystores(settings, file)),
    ...checkAnchors(settings.trustAnchors),
    ...checkSomeAnchor(settings),
  ];
  // Without a provider, the options alone are enough to check their store.
  const withStore = plugin ?? (settings.store && (await setUpPlugin({ ...file, configuration: undefined })));
  if (!withStore) return report;
  try {
    const ofStore = await checkStore(withStore, file);
    const canJudge = ofStore.every(({ status }) => status !== 'failed') && (plugin || !file.configuration);
    return [...report, ...ofStore, ...(canJudge ? await checkStoredClients(withStore.configured) : [])];
  } finally {
    await withStore.dcr.close();
  }
}
