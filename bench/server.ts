// One provider under test.
import type { TLSSocket } from 'node:tls';
import Provider, { type Configuration, type KoaContextWithOIDC } from 'oidc-provider';
import { Agent } from 'undici';
import type { Options } from '../plugins/index.ts';
import type { SandboxDirectory } from '../src/testing/index.ts';
import { adaptersAt } from './adapters.ts';
import { receiveSettings, serve } from './serve.ts';

/** A stock provider, the plugin on its own adapter, or the plugin on a host's adapter with a store. */
export type Arrangement = 'stock' | 'adapter' | 'store';

export interface ServerSettings {
  issuer: string;
  name: string;
  arrangement: Arrangement;
  /** Whether customers authorise under FAPI 1.0 Advanced. */
  hasConsents?: boolean;
  /** Whether `/list` reads a page of applications. */
  hasList?: boolean;
  url: string;
  tls: SandboxDirectory['tls'];
  jwks: Configuration['jwks'];
  options: Options;
}

const SCA = 'urn:openbanking:psd2:sca';
const INTENT = 'openbanking_intent_id';

const { issuer, name, arrangement, hasConsents, hasList, url, tls, jwks, options } =
  await receiveSettings<ServerSettings>();
const adapters = await adaptersAt(url, name);
const trustingSandbox: object = { dispatcher: new Agent({ connect: { ca: tls.ca } }) };
const common: Configuration = {
  jwks,
  cookies: { keys: ['throwaway'] },
  ttl: { ClientCredentials: 3600, AccessToken: 3600, IdToken: 3600 },
  findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  adapter: (model) => adapters.host(model),
  clients: [{ client_id: 'api', client_secret: 'throwaway', grant_types: [], response_types: [], redirect_uris: [] }],
  features: { devInteractions: { enabled: false }, introspection: { enabled: true, allowedPolicy: () => true } },
};

/** What a bank without the plugin sets for a consent's tokens. */
const stockConsents: Configuration = {
  acrValues: [SCA],
  claims: { openid: ['sub'], acr: null, [INTENT]: null },
  findAccount: (ctx, accountId) => ({
    accountId,
    claims: () => ({ sub: accountId, [INTENT]: ctx.oidc.client?.clientId }),
  }),
  extraTokenClaims: (_ctx, { clientId }) => ({ [INTENT]: clientId }),
  issueRefreshToken: () => true,
  expiresWithSession: () => false,
  rotateRefreshToken: false,
};

/** Makes the bank's page approve each consent at once. `approve` gives the URL to go back to. */
function approving(provider: Provider, approve: (ctx: KoaContextWithOIDC, clientId: string) => Promise<string>): void {
  provider.use(async (ctx: KoaContextWithOIDC, next) => {
    if (!ctx.path.startsWith('/interaction/')) return next();
    const { params } = await provider.interactionDetails(ctx.req, ctx.res);
    ctx.redirect(await approve(ctx, String(params.client_id)));
  });
}

function stock(): Provider {
  const provider = new Provider(issuer, {
    ...common,
    ...(hasConsents && stockConsents),
    fetch: (address, init) => fetch(address, { ...init, ...trustingSandbox }),
    scopes: ['openid', 'offline_access', 'accounts', 'payments'],
    extraClientMetadata: { properties: ['software_id', 'software_statement'], validator() {} },
    routes: { registration: '/open-banking/v3.2/register' },
    features: {
      ...common.features,
      ...(hasConsents && { fapi: { enabled: true, profile: '1.0 Final' }, claimsParameter: { enabled: true } }),
      registration: { enabled: true },
      clientCredentials: { enabled: true },
      requestObjects: { enabled: true },
      mTLS: {
        enabled: true,
        certificateBoundAccessTokens: true,
        getCertificate: (ctx) => (ctx.socket as TLSSocket).getPeerX509Certificate(),
      },
    } as Configuration['features'],
  });
  if (!hasConsents) return provider;
  approving(provider, async ({ req, res }, clientId) => {
    const grant = new provider.Grant({ accountId: 'customer', clientId });
    grant.addOIDCScope('openid accounts');
    grant.addOIDCClaims([INTENT]);
    const result = { login: { accountId: 'customer', acr: SCA }, consent: { grantId: await grant.save() } };
    return provider.interactionResult(req, res, result);
  });
  return provider;
}

async function withPlugin(): Promise<Provider> {
  const { openBankingDcr } = await import('../plugins/index.ts');
  const ours = await adapters.ours();
  const dcr = openBankingDcr({
    ...options,
    ...(arrangement === 'store' && { store: ours }),
    ...(hasConsents && { findConsent: (id) => ({ id, clientId: id, scope: 'accounts', longLived: true }) }),
  });
  const provider = new Provider(issuer, dcr.configure(arrangement === 'store' ? common : { ...common, adapter: ours }));
  dcr.attach(provider);
  if (hasList) {
    provider.use(async (ctx, next) => {
      if (ctx.path !== '/list') return next();
      ctx.body = { count: (await dcr.applications.list()).items.length };
    });
  }
  if (!hasConsents) return provider;
  approving(provider, async ({ req, res }, consentId) => {
    const approval = { consentId, accountId: 'customer', acr: SCA, authTime: new Date() } as const;
    return (await dcr.consents.approve(req, res, approval)).returnTo;
  });
  return provider;
}

const provider = arrangement === 'stock' ? stock() : await withPlugin();
await serve(tls, provider.callback());
