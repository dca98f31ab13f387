import { deleteClient } from '../src/applications/deletion.ts';
import { invalidMetadata, Refusal } from '../src/refusal.ts';
import { commit } from '../src/registration/commit.ts';
import { predates } from '../src/registration/management.ts';
import { isStoredTpp, isTpp, MARKER, type Payload } from '../src/storage/client.ts';
import type { Adapter, AdapterFactory } from '../src/storage/contract.ts';
import { rewrite } from '../src/storage/rewrite.ts';
import { epoch } from '../src/time.ts';
import { findEarlierToken } from './earlier-clients.ts';
import { currentContext, type Installation, readClient } from './installation.ts';
import { limitScope } from './scopes.ts';
import { markerOf } from './tpp-clients.ts';
import { type Visit, visitOf } from './visit.ts';

/** The calls of a model's adapter that the plugin answers in its place. */
type View = (installation: Installation, adapter: Adapter) => Partial<Adapter>;

async function noting(visit: Visit, write: () => Promise<unknown>): Promise<void> {
  try {
    await write();
  } catch (error) {
    if (error instanceof Refusal) visit.refusal = error;
    throw error;
  } finally {
    visit.clients.clear();
  }
}

const clients: View = (installation, adapter) => ({
  async find(id) {
    const stored = await readClient(installation, currentContext(installation), id);
    // Without `attach` nothing would check a TPP's certificate, so there are no TPPs.
    return isTpp(stored?.payload) && !installation.provider ? undefined : stored?.payload;
  },

  upsert(id, payload, expiresIn) {
    const ctx = currentContext(installation);
    const visit = visitOf(ctx);
    return noting(visit, async () => {
      const { admission } = visit;
      if (admission && !visit.committed) {
        visit.committed = await commit(installation, admission, id, payload);
        return;
      }
      const stored = await installation.registry.find(id);
      if (!isStoredTpp(stored)) return adapter.upsert(id, payload, expiresIn);
      if (ctx?.oidc.route === 'client_update' && !admission)
        throw invalidMetadata('The update did not pass the Open Banking checks.');

      // The host's own code is changing a TPP's client, which must stay one.
      const { jwks: _inline, ...changed } = payload;
      const { outcome } = await rewrite(installation.registry, stored.payload, (current) => {
        const { client_id, client_id_issued_at, jwks_uri, software_id, software_statement, [MARKER]: marker } = current;
        const scope = String(changed.scope || current.scope);
        return {
          ...changed,
          client_id,
          client_id_issued_at,
          jwks_uri,
          software_id,
          software_statement,
          scope,
          [MARKER]: marker,
        };
      });
      if (outcome !== 'written')
        throw new Error(`oidc-provider-obie-dcr: the client was not changed, as it is ${outcome}`);
    });
  },

  destroy(id) {
    const ctx = currentContext(installation);
    const visit = visitOf(ctx);
    return noting(visit, async () => {
      const stored = await readClient(installation, ctx, id);
      return isStoredTpp(stored)
        ? deleteClient(installation, stored, visit.origin ?? { actor: { kind: 'bank' } })
        : adapter.destroy(id);
    });
  },
});

/** Management takes only a registration access token, so a call that the plugin has authorised is shown one. */
const registrationTokens: View = (installation, adapter) => ({
  async find(id) {
    const ctx = currentContext(installation);
    const { bearer } = visitOf(ctx);
    if (bearer && id === installation.secret) {
      return {
        kind: 'RegistrationAccessToken',
        jti: 'verified',
        clientId: bearer.stored.payload.client_id,
        iat: epoch(),
      };
    }
    return findEarlierToken(installation, ctx, id);
  },
  async destroy(id) {
    if (!visitOf(currentContext(installation)).bearer) await adapter.destroy(id);
  },
});

/** A token, code or grant counts only while its client exists and is not suspended. That needs no index, and has no race. */
const issued: View = (installation, adapter) => {
  async function whileClientLives(token: Payload | undefined): Promise<Payload | undefined> {
    if (typeof token?.clientId !== 'string' || installation.staticClientIds.has(token.clientId)) return token;
    const ctx = currentContext(installation);
    const stored = await readClient(installation, ctx, token.clientId);
    if (!isStoredTpp(stored)) return stored && token;
    if (stored.suspended || predates(token, stored.payload)) return undefined;
    visitOf(ctx).hasTppToken = true;

    // A code or refresh token may be older than an update, or a certificate, that took a scope away.
    const client = ctx?.oidc.route === 'token' ? ctx.oidc.client : undefined;
    if (client?.clientId !== token.clientId || typeof token.scope !== 'string') return token;
    return { ...token, scope: limitScope(installation, client, token.scope) };
  }
  return {
    find: async (id) => whileClientLives(await adapter.find(id)),
    findByUserCode: async (userCode) => whileClientLives(await adapter.findByUserCode(userCode)),
  };
};

/** The provider's own grants bind a token to the certificate. A grant that the host wrote may not have. */
const accessTokens: View = (installation, adapter) => ({
  ...issued(installation, adapter),
  upsert(id, payload, expiresIn) {
    const ctx = currentContext(installation);
    const { certificate } = visitOf(ctx);
    const isCallers = markerOf(ctx?.oidc.client) && ctx?.oidc.client?.clientId === payload.clientId;
    return adapter.upsert(
      id,
      certificate && isCallers && !payload['x5t#S256'] ? { ...payload, 'x5t#S256': certificate.thumbprint } : payload,
      expiresIn,
    );
  },
});

const VIEWS = new Map<string, View>([
  ['Client', clients],
  ['RegistrationAccessToken', registrationTokens],
  ['AccessToken', accessTokens],
  ['ClientCredentials', accessTokens],
  ['AuthorizationCode', issued],
  ['RefreshToken', issued],
  ['DeviceCode', issued],
  ['BackchannelAuthenticationRequest', issued],
  ['PreAuthorizedCode', issued],
  ['Grant', issued],
  // Our adapters refuse a replay as they write, so the provider's read before that is a wasted round trip.
  ['ReplayDetection', ({ registry }) => (registry.index ? { find: async () => undefined } : {})],
]);

const installations = new WeakMap<object, Installation>();

/** The installation whose configuration a provider was made from, given one of that provider's adapters. */
export function installationOf(adapter: object): Installation | undefined {
  return installations.get(adapter);
}

/** The provider's `adapter` setting: the host's adapters, any methods of their own included, behind the views. */
export function viewFactory(installation: Installation): AdapterFactory {
  return (model) => {
    const adapter = installation.store(model);
    const view = VIEWS.get(model)?.(installation, adapter);
    if (!view) return adapter;
    const viewed = new Proxy(adapter, {
      get(target, name) {
        const member = Object.hasOwn(view, name) ? Reflect.get(view, name) : Reflect.get(target, name);
        return typeof member === 'function' && name !== 'constructor' ? member.bind(target) : member;
      },
    });
    installations.set(viewed, installation);
    return viewed;
  };
}
