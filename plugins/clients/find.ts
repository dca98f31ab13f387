import type Provider from 'oidc-provider';
import type { Client, KoaContextWithOIDC } from 'oidc-provider';
import { isStoredTpp, isTpp, ownCopy, type StoredClient, type Tpp } from '../../src/domain/client.ts';
import { invalidClient, Refusal } from '../../src/domain/refusal.ts';
import type { Adapter } from '../../src/storage/contract.ts';
import { currentContext, type Installation, isSignOut, readClient } from '../installation/installation.ts';
import { isTppClient } from '../installation/marks.ts';
import { hideClaimsParameter } from '../installation/parameters.ts';
import { dropAddedScopes, dropOfflineAccess, tidyScope } from '../tokens/scopes.ts';
import { AUTHENTICATING, checkAuthorization, checkCaller } from './authenticate.ts';
import { clientBuilder } from './build.ts';
import { leaveSession } from './session.ts';

type Find = (id: string) => Promise<Client | undefined>;

const AUTHORIZING = new Set(['authorization', 'resume', 'code_verification', 'device_resume']);

function checksAt(route: string): typeof checkCaller | undefined {
  if (AUTHENTICATING.has(route)) return checkCaller;
  return AUTHORIZING.has(route) ? checkAuthorization : undefined;
}

/**
 * Returns a function that wraps a `Client.find` in the checks. With `asksFirst`, the wrapped function is asked about
 * TPPs too, and can hide a TPP's client by returning nothing.
 */
function guards(installation: Installation, provider: Provider): (inner: Find, asksFirst: boolean) => Find {
  const { staticClientIds, clients, builtClients } = installation;
  const build = clientBuilder(installation, provider);

  /** The first call in a request, before `ctx.oidc.client` is set, is for the caller itself. */
  async function checked(stored: StoredClient<Tpp>, ctx: KoaContextWithOIDC | undefined): Promise<Client | undefined> {
    const caller = ctx?.oidc.client || isSignOut(ctx) ? undefined : ctx;
    if (caller) {
      tidyScope(caller);
      hideClaimsParameter(installation, caller, true);
      if (installation.settings.findConsent && caller.oidc.route === 'authorization') leaveSession(caller);
    }
    const loaded = builtClients.load(stored.payload);
    const check = caller && checksAt(caller.oidc.route);
    const scopes = check ? await check(installation, caller, stored, loaded) : loaded.scopes;
    if (check) dropOfflineAccess(caller, scopes);
    try {
      return build(loaded, scopes, check && caller);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // The provider rejects the stored metadata. Only the client itself is told why. Others find no client.
      if (!caller) return undefined;
      throw invalidClient(`${error.error_description}. Register again.`, 'metadata');
    }
  }

  return (inner, asksFirst) =>
    async function find(id: string): Promise<Client | undefined> {
      const ctx = currentContext(installation);
      const mayBeStored = typeof id === 'string' && id !== '' && !staticClientIds.has(id);
      const stored = mayBeStored ? await readClient(installation, ctx, id) : undefined;
      if (isStoredTpp(stored)) return asksFirst && !(await inner(id)) ? undefined : await checked(stored, ctx);

      const client = await inner(id);
      if (!client) return undefined;
      // The host's `find` may accept an alias of a client, or return a cached client that has been deleted.
      if (client.clientId !== id) {
        const real = await readClient(installation, ctx, client.clientId);
        if (isStoredTpp(real)) return checked(real, ctx);
      }
      if (isTppClient(client) || (mayBeStored && clients.isLeftInAdapter(client.clientId))) return undefined;

      // A sign-out does not wait for the store, so it has not learned that this client is no TPP.
      if (mayBeStored && !stored && client.clientId === id && !isSignOut(ctx)) clients.noteUnstored(id);
      if (ctx && !ctx.oidc.client) {
        dropAddedScopes(installation, ctx, client);
        hideClaimsParameter(installation, ctx, false);
      }
      return client;
    };
}

/**
 * Wraps `Client.find`, the only asynchronous step that the provider takes for every authentication method. A function
 * that the host assigns to it later is wrapped too. Call the result at the start of each request: it restores the
 * wrapper if the property has been redefined, and says whether the wrapper is in place.
 */
export function guardClients(installation: Installation, provider: Provider): () => boolean {
  const { Client } = provider;
  const guard = guards(installation, provider);
  let current = guard(Client.find.bind(Client), false);
  const guarded = new WeakSet([current]);

  function replace(find: Find): void {
    current = guarded.has(find) ? find : guard((id) => find.call(Client, id), true);
    guarded.add(current);
  }
  const define = (): boolean =>
    Reflect.defineProperty(Client, 'find', { configurable: true, get: () => current, set: replace });
  define();

  return () => {
    const { find } = Client;
    if (find !== current && define()) replace(find);
    return Client.find === current;
  };
}

/** Each provider that is made from a configuration gets a function of its own. */
export function adapterFind(installation: Installation): Adapter['find'] {
  return async function find(id) {
    const stored = await readClient(installation, currentContext(installation), id);
    if (!isTpp(stored?.payload)) return stored?.payload;
    // Only the attached provider checks a TPP's certificate, so no other has TPPs.
    const attached = installation.provider && Reflect.get(installation.provider.Client, 'adapter');
    return attached?.find === find ? ownCopy(stored.payload) : undefined;
  };
}
