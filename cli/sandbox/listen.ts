import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { isObject } from '../../src/text.ts';
import { KEPT_FILE } from './folder.ts';

/** Listens on loopback, and gives the host and port. */
export async function listen(server: Server, port = 0): Promise<string> {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function portOf(url: string): number {
  return Number(new URL(url).port || (url.startsWith('https') ? 443 : 80));
}

/** What the system said of a port, in our words. Any other error is given back as it is. */
export function portError(error: unknown, chosen: number | undefined): unknown {
  if (!isObject(error) || error.syscall !== 'listen') return error;
  const cause = error.code === 'EADDRINUSE' ? 'is in use' : 'is not open to this user';
  return new Error(
    error.port === chosen
      ? `port ${chosen} ${cause}. Choose another with --port`
      : `port ${error.port} ${cause}, and --keep needs it. Stop the sandbox or program that has it, or delete ${KEPT_FILE} to start a new sandbox`,
  );
}
