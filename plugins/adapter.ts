import { ownStore } from '../src/storage/adapter.ts';
import type { AdapterFactory } from '../src/storage/contract.ts';
import { interactions } from './authorisation/resume.ts';
import { adapterFind } from './clients/find.ts';
import type { Installation, Overrides } from './installation/installation.ts';
import { registrationTokens } from './registration/hand-over.ts';
import { clientWrites } from './registration/writes.ts';
import { accessTokens, codes, grants, refreshTokens } from './tokens/models.ts';

const MODELS = new Map<string, Overrides>([
  ['Client', (installation, adapter) => ({ find: adapterFind(installation), ...clientWrites(installation, adapter) })],
  ['RegistrationAccessToken', registrationTokens],
  ['AccessToken', accessTokens],
  ['ClientCredentials', accessTokens],
  ['AuthorizationCode', codes],
  ['RefreshToken', refreshTokens],
  ['DeviceCode', codes],
  ['BackchannelAuthenticationRequest', codes],
  ['PreAuthorizedCode', codes],
  ['Grant', grants],
  ['Interaction', interactions],
  // Our adapters refuse a replay as they write, so the provider's read before that is a wasted round trip.
  ['ReplayDetection', (_installation, adapter) => (ownStore(adapter) ? { find: async () => undefined } : {})],
]);

const installations = new WeakMap<object, Installation>();

/** The installation whose configuration a provider was made from, given one of that provider's adapters. */
export function installationOf(adapter: object): Installation | undefined {
  return installations.get(adapter);
}

/** The provider's `adapter` setting: the host's adapters with the plugin's overrides. Their other methods still work. */
export function providerAdapter(installation: Installation): AdapterFactory {
  return (model) => {
    const adapter = installation.adapters(model);
    const overrides = MODELS.get(model)?.(installation, adapter);
    if (!overrides) return adapter;
    const overridden = new Proxy(adapter, {
      get(target, name) {
        if (Object.hasOwn(overrides, name)) return Reflect.get(overrides, name);
        const member = Reflect.get(target, name);
        return typeof member === 'function' && name !== 'constructor' ? member.bind(target) : member;
      },
    });
    installations.set(overridden, installation);
    return overridden;
  };
}
