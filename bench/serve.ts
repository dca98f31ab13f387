// The child's end of `startServer`. It is compiled first, so no loader adds to its time or memory.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { createServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';

export interface Usage {
  readonly cpuMs: number;
  /** The most resident memory so far. */
  readonly peakBytes: number;
}

export async function receiveSettings<Settings>(): Promise<Settings> {
  return (await once(process, 'message'))[0];
}

/** Not `maxRSS`, which starts at the size of the process that forked this one. */
export function peakBytes(): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]) * 1024;
}

export async function serve(tls: ServerOptions, listener: RequestListener): Promise<void> {
  const server = createServer({ ...tls, keepAliveTimeout: 3_600_000 }, listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  process.on('message', () => {
    const { userCPUTime, systemCPUTime } = process.resourceUsage();
    process.send?.({ cpuMs: (userCPUTime + systemCPUTime) / 1000, peakBytes: peakBytes() } satisfies Usage);
  });
  process.on('disconnect', () => process.exit());
  process.send?.((server.address() as AddressInfo).port);
}
