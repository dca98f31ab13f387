import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const LOOPBACK = '127.0.0.1';
/** How long a program may take to start on a busy machine. */
export const START_MS = 90_000;
const tasks = [];

export function atEnd(task) {
  tasks.push(task);
}

export async function cleanUp() {
  for (const task of tasks.splice(0).reverse()) await task();
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'obie-dcr-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

let keeper;

/**
 * Keeps a port on loopback from every other test while this process lives. It becomes the near end of a connection that
 * stays open, so the system hands it to nobody, and yet a server that is told to listen on it can.
 */
export async function reservePort(localPort) {
  keeper ??= createServer((socket) => socket.unref().on('error', () => {}))
    .listen(0, LOOPBACK)
    .unref();
  if (!keeper.listening) await once(keeper, 'listening');
  const socket = connect({ host: LOOPBACK, port: keeper.address().port, localAddress: LOOPBACK, localPort });
  await once(socket, 'connect');
  return socket.unref().on('error', () => {}).localPort;
}

/** A reserved port, which refuses connections until a server listens on it, and again when that server stops. */
export const freePort = () => reservePort();

/** Listens on loopback until the tests end, and gives the port. A client that outlives the server reaches no other. */
export async function listen(server, host = LOOPBACK) {
  await once(server.listen(host === LOOPBACK ? await freePort() : 0, host), 'listening');
  atEnd(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return server.address().port;
}

/** Starts a program that ends with the tests at the latest. `output` collects all that it prints. */
export function launch(command, args, options) {
  const child = spawn(command, args, options);
  const exited = once(child, 'close');
  const running = Object.assign(child, {
    output: '',
    exited,
    async stop(signal = 'SIGKILL') {
      child.kill(signal);
      await exited;
    },
    printed: (pattern) =>
      eventually(() => {
        const match = pattern.exec(running.output);
        if (!match) throw new Error(`${command} has not printed ${pattern}:\n${running.output}`);
        return match;
      }, START_MS),
  });
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      running.output += chunk;
    });
  }
  atEnd(() => running.stop());
  return running;
}

/** Waits until a server that `launch` started prints `ready`, and rejects as soon as it has exited instead. */
export async function listening(child, ready) {
  let hasExited = false;
  child.exited.then(() => {
    hasExited = true;
  }, Boolean);
  const failure = () => new Error(`${child.spawnfile} has not printed ${ready}:\n${child.output}`);
  await eventually(() => {
    if (!hasExited && !ready.test(child.output)) throw failure();
  }, START_MS);
  if (hasExited) throw failure();
}

/** Repeats until `attempt` stops throwing. */
export async function eventually(attempt, limitMs = 25_000) {
  const deadline = performance.now() + limitMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await sleep(40);
    }
  }
}

/** What a promise rejects with. */
export function rejection(promise) {
  return promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (error) => error,
  );
}
