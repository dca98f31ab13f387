import { type ChildProcess, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { type AddressInfo, createServer as createSocketServer } from 'node:net';
import { Redis } from 'ioredis';
import { Client } from 'undici';
import { newKey } from '../src/testing/authority.ts';
import { type SandboxTpp, startSandboxDirectory } from '../src/testing/index.ts';
import type { ServerSettings } from './server.ts';

export const ISSUER = 'https://bank.example';
const STATEMENT_BYTES = 3072;

export interface Bank {
  readonly isStock: boolean;
  readonly prefix: string;
  /** One kept-alive connection for each TPP, with its own certificate. */
  connection(tpp: SandboxTpp): Client;
  usage(): Promise<{ cpu: NodeJS.CpuUsage; rss: number }>;
}

interface Rig {
  readonly tpps: readonly SandboxTpp[];
  readonly redis: Redis;
  readonly keystores: { delayMs: number };
  startBank(prefix: string, isStock?: boolean): Promise<Bank>;
}

const children: ChildProcess[] = [];
process.on('exit', () => {
  for (const child of children) child.connected ? child.disconnect() : child.kill();
});

async function startRedis(): Promise<number> {
  const probe = createSocketServer();
  await once(probe.listen(0, '127.0.0.1'), 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  const server = spawn('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--save', ''], {
    stdio: 'ignore',
  });
  children.push(server);
  await once(server, 'spawn').catch(() => Promise.reject(new Error('The benchmark needs redis-server on the PATH')));
  return port;
}

/** Redis, a directory, and `count` TPPs that each have a certificate and a keystore of their own. */
export async function startRig(count: number): Promise<Rig> {
  const [redisPort, directory, signingKey, bankKey] = await Promise.all([
    startRedis(),
    startSandboxDirectory(),
    newKey('rsa'),
    newKey('rsa'),
  ]);
  const tpps: SandboxTpp[] = [];
  const keystores = { delayMs: 0 };
  const keystoreServer = createServer({ ...directory.tls, requestCert: false }, (request, response) => {
    const answer = (): unknown => response.end(JSON.stringify(tpps[Number(request.url?.slice(1))]?.keystore));
    if (keystores.delayMs) setTimeout(answer, keystores.delayMs);
    else answer();
  });
  await once(keystoreServer.listen(0, '127.0.0.1'), 'listening');
  const keystoreBase = `https://127.0.0.1:${(keystoreServer.address() as AddressInfo).port}`;

  const unpadded = await (
    await directory.enrol({ signingKey, claims: { software_client_description: '' } })
  ).statement();
  const software_client_description = 'x'.repeat(Math.ceil((STATEMENT_BYTES - unpadded.length) * 0.75) + 45);
  while (tpps.length < count) {
    const claims = { software_client_description, software_jwks_endpoint: `${keystoreBase}/${tpps.length}` };
    tpps.push(await directory.enrol({ signingKey, claims }));
  }

  async function startBank(prefix: string, isStock = false): Promise<Bank> {
    const profile = process.env.PROFILE === prefix.slice(0, -1) ? ['--cpu-prof'] : [];
    const child = fork(new URL('server.js', import.meta.url), {
      execArgv: profile,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    children.push(child);
    const jwks = { keys: [bankKey.export({ format: 'jwk' })] };
    const options = isStock
      ? undefined
      : { audience: 'bank', maxClientsPerSoftware: 1e6, requestsPerMinute: 1e6, ...directory.options };
    child.send({ issuer: ISSUER, prefix, redisPort, tls: directory.tls, jwks, options } satisfies ServerSettings);
    const [port] = await once(child, 'message');
    const connections = new Map<SandboxTpp, Client>();
    return {
      isStock,
      prefix,
      connection(tpp) {
        const connect = { cert: tpp.transport.cert, key: tpp.transport.key, ca: directory.tls.ca };
        const client =
          connections.get(tpp) ?? new Client(`https://127.0.0.1:${port}`, { connect, keepAliveMaxTimeout: 3_600_000 });
        connections.set(tpp, client);
        return client;
      },
      async usage() {
        child.send('usage');
        return (await once(child, 'message'))[0];
      },
    };
  }
  return { tpps, keystores, startBank, redis: new Redis(redisPort, '127.0.0.1').on('error', () => {}) };
}
