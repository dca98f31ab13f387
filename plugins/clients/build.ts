import type Provider from 'oidc-provider';
import type { Client, KoaContextWithOIDC } from 'oidc-provider';
import { keystoreOf } from '../../src/trust/keystores/directory.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';
import type { Loaded } from '../installation/built-clients.ts';
import type { Installation } from '../installation/installation.ts';
import { mark } from '../installation/marks.ts';
import { providerClient } from '../installation/provider-client.ts';
import { stateOf } from '../installation/request-state.ts';
import { keysOf, lendKeys } from './keys.ts';
import { judgeResponseType } from './response-type.ts';
import { keySigned, parameter, signedParameter } from './signed.ts';

/** `ctx` is given where the client is the caller. */
type Build = (loaded: Loaded, scopes: readonly string[], ctx: KoaContextWithOIDC | undefined) => Client;

/**
 * Makes the provider's `Client` object for a TPP. If the TPP is the caller, the object holds the keys that were just
 * checked. Left to fetch keys itself, the provider would go on using a key that has been withdrawn.
 */
export function clientBuilder({ trust, settings }: Installation, provider: Provider): Build {
  function construct({ metadata: payload, registered }: Loaded, scope: string, keystore?: Keystore): Client {
    const keys = keystore && { jwks_uri: undefined, jwks: { keys: keysOf(keystore) } };
    const client = providerClient(provider, { ...payload, scope, ...keys });
    mark(client, payload);
    judgeResponseType(client);
    if (Object.keys(registered).length > 0) {
      // The host may save `client.metadata()`, so it must give the registered values and not their stand-ins.
      const metadata = client.metadata.bind(client);
      Object.defineProperty(client, 'metadata', { value: () => ({ ...metadata(), ...registered }) });
    }
    if (!keystore) {
      const address = keystoreOf(settings.directories, payload);
      lendKeys(client, () => trust.keystores.get(address));
    }
    return client;
  }

  /** The signing key of an encrypted request object is known only after decryption, so this client is not cached. */
  function forEncryptedRequest(loaded: Loaded, scope: string, ctx: KoaContextWithOIDC): Client {
    const client = construct(loaded, scope);
    async function load(): Promise<Keystore> {
      const signed = keySigned(signedParameter(ctx, 'request'));
      const keystore = await trust.keystores.get(keystoreOf(settings.directories, loaded.metadata), { signed });
      Object.assign(stateOf(ctx).caller ?? {}, { keystore });
      return keystore;
    }
    lendKeys(client, load, () => parameter(ctx, 'request'));
    return client;
  }

  return (loaded, scopes, ctx) => {
    // With no scope at all, the provider would allow every one.
    const scope = scopes.join(' ') || 'openid';
    if (ctx && parameter(ctx, 'request')?.split('.').length === 5) return forEncryptedRequest(loaded, scope, ctx);

    const keystore = ctx && stateOf(ctx).caller?.keystore;
    const use = keystore ? 'caller' : 'other';
    const last = loaded.built[use];
    if (last?.scope === scope && last.keystore === keystore) return last.client;
    const client = construct(loaded, scope, keystore);
    loaded.built[use] = { client, scope, keystore };
    return client;
  };
}
