import type { JsonWebKey } from 'node:crypto';
import type Provider from 'oidc-provider';
import type { Client, KoaContextWithOIDC } from 'oidc-provider';
import { Refusal } from '../../src/domain/refusal.ts';
import { keystoreOf } from '../../src/trust/keystores/directory.ts';
import type { Keystore } from '../../src/trust/keystores/keystore.ts';
import type { Loaded } from '../installation/built-clients.ts';
import { redirectable } from '../installation/errors.ts';
import type { Installation } from '../installation/installation.ts';
import { mark } from '../installation/marks.ts';
import { providerClient } from '../installation/provider-client.ts';
import { stateOf } from '../installation/request-state.ts';
import { keySigned, parameter, signedParameter } from './signed.ts';

const NOT_HYBRID =
  "FAPI 1.0 Advanced does not allow this response_type. Register and use 'code id_token', or 'code' with JARM where the bank has it.";

/**
 * Under FAPI 1.0 the provider checks `response_type` together with `response_mode`. It blames the mode when the type is
 * wrong, and throws a server error when the type is missing. This corrects both answers.
 */
function judgeResponseType(client: Client): void {
  const byProvider = client.responseModeAllowed.bind(client);
  const value: Client['responseModeAllowed'] = (mode, type, profile) => {
    if (!type || byProvider(mode, type, profile)) return true;
    if (byProvider(mode, type, undefined)) throw redirectable(new Refusal(400, 'invalid_request', NOT_HYBRID));
    return false;
  };
  Object.defineProperty(client, 'responseModeAllowed', { value });
}

/** The part of a client's `asymmetricKeyStore` through which the provider fetches its `jwks_uri`. */
interface ProvidersKeys {
  fresh(): boolean;
  refresh(): Promise<void>;
  clear(): void;
  add(key: JsonWebKey): void;
}

function keysOf({ signingKeys, encryptionKeys }: Keystore): JsonWebKey[] {
  return [...signingKeys.map(({ jwk }) => jwk), ...encryptionKeys];
}

/**
 * Makes the provider get a client's keys from `load`. The provider's own fetch knows neither the directory's CAs nor
 * the last good keystore. The provider calls `refresh` before it encrypts, and when verification fails with keys that
 * are not fresh. The keys count as fresh while `purpose` returns the same value.
 */
function lendKeys(client: Client, load: () => Promise<Keystore>, purpose: () => unknown = () => true): void {
  const keys = client.asymmetricKeyStore as ProvidersKeys;
  let loaded: { purpose: unknown } | undefined;
  keys.fresh = () => loaded !== undefined && loaded.purpose === purpose();
  keys.refresh = async () => {
    const keystore = await load();
    keys.clear();
    for (const key of keysOf(keystore)) keys.add(key);
    loaded = { purpose: purpose() };
  };
}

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
