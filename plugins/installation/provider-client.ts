import type Provider from 'oidc-provider';
import type { Client } from 'oidc-provider';
import { BASIC_GRANTS, CIBA } from '../../src/checks/offer/versions.ts';
import type { Payload } from '../../src/domain/client.ts';
import { invalidMetadata } from '../../src/domain/refusal.ts';
import { isObject, listOf, textOf } from '../../src/text.ts';

/**
 * Drops the grant types that the provider lacks by default. The plugin offers `jwt-bearer` by the DCR version alone,
 * and only the provider knows whether the host has registered that grant.
 */
export function withBuiltInGrants(metadata: Payload): Payload {
  const grantTypes = listOf(metadata.grant_types);
  return { ...metadata, grant_types: grantTypes.filter((type) => type === CIBA || BASIC_GRANTS.includes(type)) };
}

/** Makes the provider's `Client` object. Refuses if the provider's validation or the host's validator rejects it. */
export function providerClient(provider: Provider, metadata: Payload): Client {
  try {
    try {
      return Reflect.construct(provider.Client, [metadata]);
    } catch {
      return Reflect.construct(provider.Client, [withBuiltInGrants(metadata)]);
    }
  } catch (error) {
    const said = isObject(error) && textOf(error.error_description);
    // Any other error is a fault in the host's validator, and its message stays in the bank.
    if (!said) throw error;
    throw invalidMetadata(`The provider refuses the client: ${said}`);
  }
}
