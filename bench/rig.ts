import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Client } from 'undici';
import type { Options } from '../plugins/index.ts';
import { newKey } from '../src/testing/authority.ts';
import type { SandboxTpp } from '../src/testing/index.ts';
import type { World } from './directory.ts';
import type { Usage } from './serve.ts';
import type { ServerSettings } from './server.ts';
import type { Database } from './stores.ts';

export const ISSUER = 'https://bank.example';

/** Two identical processes can differ by a quarter, so each side of a comparison has this many. */
const PROCESSES = 3;

/** Node's flags for the servers of both sides. By default there are none. */
const FLAGS = process.env.FLAGS?.split(' ') ?? [];

/** A provider or an API, in a process of its own. */
export interface Server {
  readonly name: string;
  readonly origin: string;
  readonly database?: Database;
  /** One kept-alive connection for each TPP, with its own certificate. */
  connection(tpp: SandboxTpp): Client;
  usage(): Promise<Usage>;
  stop(): Promise<void>;
}

/** Its name is also its Redis prefix or Postgres schema. */
export interface Bank extends Server {
  readonly isStock: boolean;
}

export type Setup = Pick<ServerSettings, 'arrangement' | 'hasConsents' | 'hasList'> & { options?: Partial<Options> };

export const jwks = { keys: [(await newKey('rsa')).export({ format: 'jwk' })] };

export function optionsFor({ directory }: World): Options {
  return { audience: 'bank', maxClientsPerSoftware: 1e6, requestsPerMinute: 1e6, ...directory.options };
}

/** Runs a module of this folder, which gets its settings as the first message. */
export async function startServer(world: World, module: string, name: string, settings: object): Promise<Server> {
  const child = fork(new URL(module, import.meta.url), {
    execArgv: [...FLAGS, ...(process.env.PROFILE === name ? ['--cpu-prof'] : [])],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  child.send(settings);
  const [port] = await once(child, 'message');
  const origin = `https://127.0.0.1:${port}`;
  const connections = new Map<SandboxTpp, Client>();
  return {
    name,
    origin,
    connection(tpp) {
      const connect = { cert: tpp.transport.cert, key: tpp.transport.key, ca: world.directory.tls.ca };
      const client = connections.get(tpp) ?? new Client(origin, { connect, keepAliveMaxTimeout: 3_600_000 });
      connections.set(tpp, client);
      return client;
    },
    async usage() {
      child.send('usage');
      return (await once(child, 'message'))[0];
    },
    async stop() {
      await Promise.all([...connections.values()].map((client) => client.destroy()));
      child.disconnect();
      await once(child, 'exit');
    },
  };
}

export async function startBank(world: World, name: string, database: Database, setup: Setup): Promise<Bank> {
  const options = { ...optionsFor(world), ...setup.options };
  const { tls } = world.directory;
  const settings: ServerSettings = { ...setup, issuer: ISSUER, name, url: database.url, tls, jwks, options };
  const server = await startServer(world, 'server.js', name, settings);
  return { ...server, database, isStock: setup.arrangement === 'stock' };
}

/** Starts one side of a comparison, whose processes are named `<name>_1` and so on. */
export function startSide<T extends Server>(name: string, start: (name: string) => Promise<T>): Promise<T[]> {
  return Promise.all(Array.from({ length: PROCESSES }, (_, index) => start(`${name}_${index + 1}`)));
}

export function startBanks(world: World, name: string, database: Database, setup: Setup): Promise<Bank[]> {
  return startSide(name, (each) => startBank(world, each, database, setup));
}

export async function stopAll(sides: Server[][]): Promise<void> {
  await Promise.all(sides.flat().map((server) => server.stop()));
}
