import type Provider from 'oidc-provider';
import type { Transfer } from '../src/applications/transfer/api.ts';
import { exportRecords } from '../src/applications/transfer/export.ts';
import { importRecords } from '../src/applications/transfer/import.ts';
import type { ClientRules } from '../src/applications/transfer/restore.ts';
import type { Payload } from '../src/domain/client.ts';
import { invalidMetadata, Refusal } from '../src/domain/refusal.ts';
import { messageOf } from '../src/text.ts';
import type { Installation } from './installation/installation.ts';
import { providerClient, withBuiltInGrants } from './installation/provider-client.ts';

/**
 * Runs the provider's own validation, with the host's validator and defaults, since a client that fails it could never
 * be loaded. Before `attach` there is no provider, so the client is stored without defaults, and the provider adds them
 * at each load.
 */
function validateClient(provider: Provider | undefined, metadata: Payload): Payload {
  try {
    return provider ? providerClient(provider, metadata).metadata() : withBuiltInGrants(metadata);
  } catch (error) {
    throw error instanceof Refusal ? error : invalidMetadata(`The provider refuses the client: ${messageOf(error)}`);
  }
}

/** The installation, with the provider's own validation of a client. */
export function withValidation(installation: Installation): Installation & ClientRules {
  return { ...installation, validate: (metadata) => validateClient(installation.provider, metadata) };
}

export function createTransfer(current: () => Installation): Transfer {
  return {
    async *export() {
      yield* exportRecords(current());
    },
    async import(records, options) {
      return importRecords(withValidation(current()), records, options);
    },
  };
}
