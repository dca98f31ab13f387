import { randomBytes } from 'node:crypto';
import type Provider from 'oidc-provider';
import type { Configuration, KoaContextWithOIDC } from 'oidc-provider';
import { consentOf02 } from '../../adapters/migrations/host-adapter.ts';
import { createAuditTrail } from '../../src/applications/audit-trail.ts';
import { ConsentRecords } from '../../src/consents/consent-records.ts';
import type { StoredClient } from '../../src/domain/client.ts';
import type { Settings } from '../../src/options/settings.ts';
import type { Registrar } from '../../src/registration/registrar.ts';
import { warn } from '../../src/start-up.ts';
import type { Adapter } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';
import { anchorWarnings } from '../../src/trust/certificates/explain.ts';
import { type CertificateReader, certificateReader } from '../../src/trust/certificates/presented.ts';
import { createTrust, type Trust } from '../../src/trust/trust.ts';
import { BuiltClients } from './built-clients.ts';
import { type Host, readHost } from './host.ts';
import { stateOf } from './request-state.ts';
import { type Routes, readRoutes } from './routes.ts';
import { readStorage, type Storage } from './storage.ts';

/** The plugin's parts for one call of `configure`. */
export interface Installation extends Omit<Registrar, keyof Storage>, Host, Storage {
  readonly settings: Settings;
  /** The host's configuration, as it was given. */
  readonly config: Configuration;
  readonly routes: Routes;
  readonly trust: Trust;
  readonly certificates: CertificateReader;
  readonly builtClients: BuiltClients;
  readonly consents: ConsentRecords;
  /** Stands in for the initial access token that the provider demands of a host with registration policies. */
  readonly secret: string;
  /** Set by `attach`. */
  provider?: Provider;
}

export function install(settings: Settings, config: Configuration): Installation {
  const host = readHost(config, settings);
  const routes = readRoutes(config, settings);
  const storage = readStorage(config, settings);
  if (config.features?.registration?.enabled) {
    warn(
      `the provider's own dynamic registration is replaced: a POST now goes to ${routes.registration} and must pass the ` +
        'Open Banking checks. Clients that registered before keep their management URLs and tokens',
    );
  }
  if (config.features?.resourceIndicators?.getResourceServerInfo && host.addedScopes.length > 0) {
    warn(
      `your own clients get the resource scopes ${host.addedScopes.join(', ')} only if their scope lists them. ` +
        "To leave that to getResourceServerInfo, add them to the provider's scopes",
    );
  }
  for (const warning of anchorWarnings(settings.trustAnchors, epoch())) warn(warning);
  const { store, adapters } = storage;
  const audit = createAuditTrail(settings, store);
  const builtClients = new BuiltClients({ ...host, settings });
  return {
    ...host,
    ...storage,
    settings,
    config,
    routes,
    trust: createTrust(settings, config.fetch, store.values, audit),
    certificates: certificateReader(settings),
    builtClients,
    consents: new ConsentRecords({
      table: store.consents,
      adapters,
      audit,
      findUnmigrated: (key) => consentOf02(adapters('Grant'), key),
    }),
    audit,
    secret: randomBytes(32).toString('base64url'),
  };
}

/**
 * The request that this provider is serving, if any. `ctx` is read from the provider's own class, because the host may
 * have another copy of oidc-provider.
 */
export function currentContext({ provider }: Installation): KoaContextWithOIDC | undefined {
  const ctx = (provider?.constructor as typeof Provider | undefined)?.ctx;
  return ctx && !stateOf(ctx).hasEnded && ctx.oidc.provider === provider ? ctx : undefined;
}

/** At a sign-out the provider loads every client in the session. That must work even if a TPP's client cannot be read. */
export function isSignOut(ctx: Partial<KoaContextWithOIDC> | undefined): boolean {
  return ctx?.oidc?.route === 'end_session_confirm';
}

/** Reads a client once for each request. A TPP's record may be shared and frozen, so give the host only an `ownCopy`. */
export function readClient(
  { clients, builtClients }: Installation,
  ctx: object | undefined,
  clientId: string,
): Promise<StoredClient | undefined> {
  const read = stateOf(ctx).clients;
  const reading =
    read.get(clientId) ?? clients.forRequest(clientId, (json) => builtClients.parse(clientId, json), isSignOut(ctx));
  read.set(clientId, reading);
  return reading;
}

/** The calls of one model's adapter that the plugin answers in its place. */
export type Overrides = (installation: Installation, adapter: Adapter) => Partial<Adapter>;
