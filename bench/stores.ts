import { readdirSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

/** A real Redis or Postgres on loopback. */
export interface Database {
  readonly url: string;
  /** The CPU time of all its processes so far. */
  cpuMs(): number;
}

interface Launched {
  readonly pid: number;
  printed(pattern: RegExp): Promise<unknown>;
}

/** The tests' own ways to start a real server on loopback. They are JavaScript, so their types are given here. */
interface Support {
  freePort(): Promise<number>;
  launch(command: string, args: string[]): Launched;
  cleanUp(): Promise<void>;
  startPostgres(settings: string[]): Promise<{ url: string; process: Launched }>;
}

/** Linux counts CPU time in hundredths of a second. */
const TICK_MS = 10;

const load = (name: string): Promise<Support> => import(pathToFileURL(`test/support/${name}.js`).href);
const { freePort, launch, cleanUp } = await load('cleanup');

export const stopStores = cleanUp;

/** The fields of proc(5)'s `stat` from the third on, or none for a process that has just ended. */
function statOf(pid: string): number[] {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ').map(Number);
  } catch {
    return [];
  }
}

/** The user and system time of a process and its children, also those that have ended. */
function cpuMsOf({ pid }: Launched): number {
  let ticks = 0;
  for (const each of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    const stat = statOf(each);
    if (Number(each) === pid || stat[1] === pid) for (const time of stat.slice(11, 15)) ticks += time;
  }
  return ticks * TICK_MS;
}

export async function startRedis(): Promise<Database> {
  const port = String(await freePort());
  const server = launch('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']);
  await server.printed(/Ready to accept/);
  return { url: `redis://127.0.0.1:${port}`, cpuMs: () => cpuMsOf(server) };
}

/** Commits are not waited for, as Redis's are not: the figures are of the provider, and not of this machine's disk. */
export async function startPostgres(): Promise<Database> {
  const { startPostgres: start } = await load('postgres');
  const server = await start(['shared_buffers=1GB', 'synchronous_commit=off', 'max_wal_size=8GB']);
  return { url: server.url, cpuMs: () => cpuMsOf(server.process) };
}
