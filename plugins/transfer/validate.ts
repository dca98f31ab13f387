import type Provider from 'oidc-provider';
import type { Payload } from '../../src/domain/client.ts';
import { invalidMetadata, Refusal } from '../../src/domain/refusal.ts';
import { messageOf } from '../../src/text.ts';
import { providerClient, withBuiltInGrants } from '../installation/provider-client.ts';

/**
 * Runs the provider's own validation, with the host's validator and defaults, since a client that fails it could never
 * be loaded. Before `attach` there is no provider, so the client is stored without defaults, and the provider adds them
 * at each load.
 */
export function validateClient(provider: Provider | undefined, metadata: Payload): Payload {
  try {
    return provider ? providerClient(provider, metadata).metadata() : withBuiltInGrants(metadata);
  } catch (error) {
    throw error instanceof Refusal ? error : invalidMetadata(`The provider refuses the client: ${messageOf(error)}`);
  }
}
