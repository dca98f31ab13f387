import { checkAnchors, checkStore } from '../../src/applications/health.ts';
import { readOptions, type Settings } from '../../src/options/settings.ts';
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

/** With a provider, use `health()`, which also covers the provider's adapter. Otherwise check the option `store`. */
async function checkAnyStore({ store }: Settings, bank: OpenBank | undefined): Promise<HealthCheck[]> {
  if (bank) return (await bank.dcr.health()).checks.filter(({ name }) => !NOT_OF_THE_STORE.includes(name));
  return store ? checkStore(store.store) : [];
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
    ...(await checkAnyStore(settings, bank)),
  ];
  if (!report.some(({ name, status }) => name === 'store' && status === 'ok')) return report;
  // Without the provider's configuration, the options alone judge the clients.
  const judge = file.configuration ? bank : await openBank(file);
  return judge ? [...report, ...(await checkStoredClients(judge.configured))] : report;
}
