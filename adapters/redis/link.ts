import { setImmediate } from 'node:timers';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { TIMEOUT_MS } from '../../src/storage/failures.ts';

/** After about a second of failed tries the connection ends, with all that it has queued. The next command opens another. */
const retry = (tries: number): number | null => (tries > 10 ? null : tries * 20);

/** A silent connection is replaced while its commands still have time, and they are sent again. Each can be sent twice. */
const PATIENCE = {
  connectTimeout: TIMEOUT_MS,
  socketTimeout: TIMEOUT_MS - 500,
  commandTimeout: undefined,
  maxRetriesPerRequest: null,
  autoResendUnfulfilledCommands: true,
} satisfies RedisOptions;
/** An automatic pipeline would send one request's commands in another's async context, and so in its trace. */
const SENDING = { lazyConnect: false, enableOfflineQueue: true, enableAutoPipelining: false };

/** A command's own timer keeps the process alive, so an idle connection need not. */
function unreferenced(node: Redis): Redis {
  return node.on('connect', () => node.stream.unref());
}

function duplicate(host: Redis | Cluster): Redis | Cluster {
  if ('nodes' in host) {
    const redisOptions = { ...host.options.redisOptions, ...PATIENCE };
    // The startup nodes may all have gone since the host connected.
    const known = host.nodes('all').map(({ options }) => ({ host: options.host, port: options.port }));
    const seeds = [...Reflect.get(host, 'startupNodes'), ...known];
    return host.duplicate(seeds, { ...SENDING, redisOptions, clusterRetryStrategy: retry }).on('+node', unreferenced);
  }
  return unreferenced(
    host.duplicate({
      ...PATIENCE,
      ...SENDING,
      // The host may have called SELECT.
      db: host.condition?.select ?? host.options.db,
      retryStrategy: retry,
      sentinelRetryStrategy: retry,
      sentinelCommandTimeout: TIMEOUT_MS / 2,
      // After a failover, the same name or the sentinels lead to the new master.
      reconnectOnError: ({ message }: Error) => /READONLY|MASTERDOWN/.test(message),
    }),
  );
}

const links = new WeakMap<Redis | Cluster, Link>();

/** Our own connection, so that the host's is never reset or reconfigured. All adapters on one client share it. */
export class Link {
  readonly host: Redis | Cluster;
  /** Counts the connections that have closed. The next one may reach another server. */
  closes = 0;
  /** Why the connection last failed, until it works again. ioredis tells a command only that it has closed. */
  fault: unknown;
  #own: Redis | Cluster | undefined;

  static of(host: Redis | Cluster): Link {
    const link = links.get(host) ?? new Link(host);
    links.set(host, link);
    return link;
  }

  private constructor(host: Redis | Cluster) {
    this.host = host;
    host.on('end', () => this.close());
  }

  /** The connection, for commands that are given at once. Those of one turn of the event loop share a write to the socket. */
  use(): Redis | Cluster {
    if (!this.#own || this.#own.status === 'end') this.#own = this.#open();
    const stream = 'stream' in this.#own ? this.#own.stream : undefined;
    if (stream?.writableCorked === 0) {
      stream.cork();
      setImmediate(() => stream.uncork());
    }
    return this.#own;
  }

  #open(): Redis | Cluster {
    if (this.host.status === 'end') throw new Error('the client that redisAdapter was given has been closed');
    const own = duplicate(this.host);
    this.closes++;
    own.on('close', () => this.closes++);
    own.on('error', (error) => (this.fault = error)).on('ready', () => (this.fault = undefined));
    return own;
  }

  /** Commands that are under way still get their replies. */
  close(): void {
    const own = this.#own;
    this.#own = this.fault = undefined;
    if (own?.status === 'ready') own.quit().catch(() => own.disconnect());
    else if (own && own.status !== 'end') own.disconnect();
  }
}
