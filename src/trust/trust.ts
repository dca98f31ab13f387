import type { Audit } from '../domain/audit.ts';
import type { KeyValues } from '../storage/contract.ts';
import type { Certificate } from './certificates/certificate.ts';
import { downloader, type Fetch } from './http/download.ts';
import { Keystores } from './keystores/keystores.ts';
import { Licences } from './licences.ts';
import { Revocations } from './revocation/revocations.ts';
import type { TrustSettings } from './settings.ts';
import { SharedAnswers } from './sources/shared.ts';

/** What the checks know of the world outside the bank. */
export interface Trust {
  readonly anchors: readonly Certificate[];
  readonly keystores: Keystores;
  readonly revocations: Revocations;
  readonly licences: Licences;
  readonly shared: SharedAnswers | undefined;
}

/** `values` is the store through which the bank's instances share the answers that they fetch. */
export function createTrust(
  settings: TrustSettings,
  fetch: Fetch = (url, init) => globalThis.fetch(url, init),
  values?: KeyValues,
  audit?: Audit,
): Trust {
  const shared = values && new SharedAnswers(values);
  return {
    anchors: settings.trustAnchors,
    keystores: new Keystores(settings, fetch, shared),
    revocations: new Revocations(settings, downloader(fetch, settings.allowPrivateAddresses), shared),
    licences: new Licences(settings, shared, audit),
    shared,
  };
}
