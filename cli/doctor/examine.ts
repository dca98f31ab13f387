import { checkAnchors } from '../../src/applications/health.ts';
import { readOptions, type Settings } from '../../src/options/settings.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';
import { authorityFault } from '../../src/trust/certificates/chain.ts';
import { type OpenBank, openBank } from '../bank.ts';
import type { OptionsFile } from '../options/file.ts';
import { checkAuthorisation } from './authorisation.ts';
import { checkBankKeystore } from './bank-keystore.ts';
import { checkDirectories } from './directories.ts';
import { checkOwnClients, startProvider, startUpFailure } from './provider.ts';
import { checkStoredClients } from './stored-clients.ts';

/** The checks of `health()` that `doctor` drops. It checks anchors itself, and the rest only report on past calls. */
const NOT_OF_THE_STORE = ['anchors', 'keystores', 'revocation', 'licences'];

/** `checkAnchors` only warns of an unusable anchor. If no anchor is usable, the bank cannot go live. */
function checkSomeAnchor({ trustAnchors }: Settings): HealthCheck[] {
  if (trustAnchors.some((anchor) => !authorityFault(anchor) && epoch() <= anchor.notAfter)) return [];
  const detail =
    "No trust anchor can be used, so every TPP is refused. Put the directory's current CAs in trustAnchors";
  return [{ name: 'anchors', status: 'failed', detail }];
}

async function checkStore({ dcr }: OpenBank, { options, configuration }: OptionsFile): Promise<HealthCheck[]> {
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
  const { bank, checks } = await startProvider(file);
  const report: HealthCheck[] = [
    { name: 'options', status: 'ok', detail: 'Every option is known and valid' },
    ...checks,
    ...(bank?.provider ? await checkOwnClients(bank.provider, bank.configured) : []),
    ...checkAuthorisation(settings, file.configuration),
    ...(await checkDirectories(settings, file.fetch)),
    ...(await checkBankKeystore(settings, file)),
    ...checkAnchors(settings.trustAnchors),
    ...checkSomeAnchor(settings),
  ];
  // Without a provider, the options alone are enough to check their store.
  const opened = bank ?? (settings.store && (await openBank({ ...file, configuration: undefined })));
  if (!opened) return report;
  const ofStore = await checkStore(opened, file);
  const canJudge = ofStore.every(({ status }) => status !== 'failed') && (bank || !file.configuration);
  return [...report, ...ofStore, ...(canJudge ? await checkStoredClients(opened.configured) : [])];
}
