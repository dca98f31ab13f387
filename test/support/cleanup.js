import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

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

/** The clients of a server that has stopped go on calling its port, so no later server may get that port. */
const spentPorts = new Set();

async function bind(server, host) {
  for (;;) {
    await once(server.listen(0, host), 'listening');
    const { port } = server.address();
    if (!spentPorts.has(port)) return port;
    await new Promise((resolve) => server.close(resolve));
  }
}

/** Listens on loopback until the tests end, and gives the port. */
export async function listen(server, host = '127.0.0.1') {
  const port = await bind(server, host);
  atEnd(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return port;
}

export async function freePort() {
  const server = createServer();
  const port = await bind(server, '127.0.0.1');
  spentPorts.add(port);
  await new Promise((resolve) => server.close(resolve));
  return port;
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
      }),
  });
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      running.output += chunk;
    });
  }
  atEnd(() => running.stop());
  return running;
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
