import type Provider from 'oidc-provider';
import type { Payload } from '../../src/domain/client.ts';
import { invalidMetadata, Refusal } from '../../src/domain/refusal.ts';
import { messageOf } from '../../src/text.ts';
import { providerClient, withBuiltInGrants } from '../installation/provider-client.ts';

/**
 * The provider's own validation, with the host's validator and defaults. A client that it refuses could never be
 * loaded. Before `attach` there is no provider to ask, and it fills in its defaults at each load instead.
 */
export function validateClient(provider: Provider | undefined, metadata: Payload): Payload {
  try {
    return provider ? providerClient(provider, metadata).metadata() : withBuiltInGrants(metadata);
  } catch (error) {
    throw error instanceof Refusal ? error : invalidMetadata(`The provider refuses the client: ${messageOf(error)}`);
  }
}
