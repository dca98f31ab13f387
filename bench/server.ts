// One provider under test, in a process of its own. It is compiled first, so no loader adds to its time or memory.
import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Redis } from 'ioredis';
import Provider, { type Adapter, type Configuration } from 'oidc-provider';
import { Agent } from 'undici';
import type { Options } from '../plugins/index.ts';
import type { SandboxDirectory } from '../src/testing/index.ts';

export interface ServerSettings {
  issuer: string;
  prefix: string;
  redisPort: number;
  tls: SandboxDirectory['tls'];
  jwks: Configuration['jwks'];
  /** Without them the provider is stock. */
  options?: Options;
}

const [{ issuer, prefix, redisPort, tls, jwks, options }] = (await once(process, 'message')) as [ServerSettings];
const redis = new Redis(redisPort, '127.0.0.1');
const trustingSandbox: object = { dispatcher: new Agent({ connect: { ca: tls.ca } }) };
const common: Configuration = {
  jwks,
  cookies: { keys: ['throwaway'] },
  ttl: { ClientCredentials: 3600 },
  fetch: (url, init) => fetch(url, { ...init, ...trustingSandbox }),
  features: { devInteractions: { enabled: false } },
};

function getAndSet(model: string): Adapter {
  const unused = async (): Promise<never> => Promise.reject(new Error('the benchmark does not need this call'));
  return {
    async upsert(id, payload, ttl) {
      const [key, json] = [`${prefix}${model}:${id}`, JSON.stringify(payload)];
      await (ttl ? redis.set(key, json, 'EX', ttl) : redis.set(key, json));
    },
    find: async (id) => JSON.parse((await redis.get(`${prefix}${model}:${id}`)) ?? 'null') ?? undefined,
    findByUid: unused,
    findByUserCode: unused,
    consume: unused,
    destroy: unused,
    revokeByGrantId: unused,
  };
}

function stock(): Provider {
  return new Provider(issuer, {
    ...common,
    adapter: (model) => getAndSet(model),
    scopes: ['openid', 'offline_access', 'accounts', 'payments'],
    extraClientMetadata: { properties: ['software_id', 'software_statement'], validator() {} },
    routes: { registration: '/open-banking/v3.2/register' },
    features: {
      ...common.features,
      registration: { enabled: true },
      clientCredentials: { enabled: true },
      requestObjects: { enabled: true },
      mTLS: {
        enabled: true,
        certificateBoundAccessTokens: true,
        getCertificate: (ctx) => (ctx.socket as TLSSocket).getPeerX509Certificate(),
      },
    },
  });
}

async function withPlugin(given: Options): Promise<Provider> {
  const { openBankingDcr } = await import('../plugins/index.ts');
  const { redisAdapter } = await import('../adapters/redis/index.ts');
  const dcr = openBankingDcr(given);
  const provider = new Provider(issuer, dcr.configure({ ...common, adapter: redisAdapter(redis, { prefix }) }));
  dcr.attach(provider);
  provider.use(async (ctx, next) => {
    if (ctx.path !== '/list') return next();
    ctx.body = { count: (await dcr.applications.list()).items.length };
  });
  return provider;
}

const provider = options ? await withPlugin(options) : stock();
const server = createServer({ ...tls, keepAliveTimeout: 3_600_000 }, provider.callback());
await once(server.listen(0, '127.0.0.1'), 'listening');
process.on('message', () => process.send?.({ cpu: process.cpuUsage(), rss: process.memoryUsage.rss() }));
process.on('disconnect', () => process.exit());
process.send?.((server.address() as AddressInfo).port);
