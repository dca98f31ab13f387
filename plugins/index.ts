import type Provider from 'oidc-provider';
import type { Configuration } from 'oidc-provider';
import type { Applications, Health, History } from '../src/applications/api.ts';
import { createApplications } from '../src/applications/applications.ts';
import { checkHealth } from '../src/applications/health.ts';
import { createHistory } from '../src/applications/history/history.ts';
import { writeCertificates } from '../src/applications/last-certificate.ts';
import type { Transfer } from '../src/applications/transfer/api.ts';
import type { Options } from '../src/options/options.ts';
import { NO_CUSTOMERS, readOptions, servesCustomers } from '../src/options/settings.ts';
import { misconfigured, warn } from '../src/start-up.ts';
import { finishesWithin } from '../src/time.ts';
import { installationOf } from './adapter.ts';
import { attach } from './attach.ts';
import type { Consents } from './authorisation/api.ts';
import { createConsents } from './authorisation/consents.ts';
import { configure } from './configure.ts';
import { type Installation, install } from './installation/installation.ts';
import { createTransfer } from './transfer.ts';

export type { ApplicationPage, Applications, Health, HistoryPage, Suspension } from '../src/applications/api.ts';
export type { ExportRecord, ImportReport } from '../src/applications/transfer/api.ts';
export type { Application } from '../src/domain/application.ts';
export type { AuditEvent } from '../src/domain/audit.ts';
export { type Directory, openBankingDirectories } from '../src/domain/directories.ts';
export type { Licence, LicenceCheck } from '../src/domain/licence.ts';
export type { PolicyInput, PolicyRefusal } from '../src/domain/policy.ts';
export type { Consent, Options } from '../src/options/options.ts';
export type { Approval, ConsentImport, ConsentRequest, Consents, Decision } from './authorisation/api.ts';
export { openBankingTls } from './tls.ts';

export interface OpenBankingDcr {
  /** Gives a new provider configuration: the host's, with registration added. Throws if the two cannot work together. */
  configure(configuration?: Configuration): Configuration;
  /**
   * Puts the checks in front of a provider that was made from that configuration. Until then nothing registers. A `dcr`
   * serves one provider, so a second call throws.
   */
  attach(provider: Provider): void;
  readonly applications: Applications & Transfer;
  readonly consents: Consents;
  readonly history: History;
  /**
   * For monitoring. It answers within 3 seconds, and makes no request to the directory. As a readiness probe it would
   * take out every instance at once, and the host's own clients with them.
   *
   * @example
   * const { ok, checks } = await dcr.health();
   * for (const { name, status, detail } of checks) if (status !== 'ok') console.warn(name, detail);
   */
  health(): Promise<Health>;
  /**
   * For a shutdown: writes what is queued, such as audit events, within 3 seconds. Call it after the last request and
   * before you close the store's connection. It ends `redisAdapter`'s own connection, closes nothing of yours, and never
   * rejects.
   *
   * @example
   * await dcr.close();
   * await pool.end();
   */
  close(): Promise<void>;
}

/** A little under the 3 seconds that are promised. */
const CLOSE_MS = 2800;

/** Waits for the plugin's background writes, and then ends the connections that our adapters opened. */
async function close(installations: Installation[]): Promise<void> {
  const end = performance.now() + CLOSE_MS;
  const writing = installations.flatMap((installation) => [
    installation.audit.finished(),
    installation.trust.shared?.flush(end),
    writeCertificates(installation),
  ]);
  if (!(await finishesWithin(Promise.all(writing), CLOSE_MS)))
    warn('close stopped waiting for the store or for onAudit, so the last audit events or answers may be lost');
  for (const { ours } of installations) for (const store of ours) store.close?.();
}

/**
 * Adds UK Open Banking Dynamic Client Registration to an oidc-provider. Throws on a wrong or unknown option.
 *
 * @example
 * const dcr = openBankingDcr({ audience, directories: [openBankingDirectories.sandbox], trustAnchors, store });
 * const provider = new Provider(issuer, dcr.configure(existing));
 * dcr.attach(provider);
 */
export function openBankingDcr(options: Options): OpenBankingDcr {
  const settings = readOptions(options);
  const installations: Installation[] = [];
  let attached: Installation | undefined;

  function current(): Installation {
    const installation = attached ?? installations.at(-1);
    if (!installation) throw misconfigured('this call needs the store, which configure gives it: call configure first');
    return installation;
  }

  return {
    configure(configuration = {}) {
      const installation = install(settings, configuration);
      if (installations.length === 0 && !servesCustomers(settings)) warn(NO_CUSTOMERS);
      installations.push(installation);
      return configure(installation);
    },

    attach(provider) {
      const installation = provider?.Client && installationOf(Reflect.get(provider.Client, 'adapter'));
      if (installation?.settings !== settings) {
        throw misconfigured(
          'attach needs a provider made as new Provider(issuer, dcr.configure(...)), with its adapter unchanged',
        );
      }
      // The provider asks for each model's adapter by the name of its class, and the checks of tokens go by that name.
      if (provider.AccessToken.name !== 'AccessToken')
        throw misconfigured(
          "a bundler has renamed the provider's classes, so no token could be checked: turn on keepNames",
        );
      if (attached) throw misconfigured('attach was already called on this dcr: call openBankingDcr for each provider');
      attached = installation;
      attach(installation, provider);
    },

    applications: { ...createApplications(current), ...createTransfer(current) },
    consents: createConsents(current),
    history: createHistory(current),
    health: async () => checkHealth(current()),
    close: () => close(installations),
  };
}
