import type { Cluster, Redis } from 'ioredis';

/** The least time between two searches for the master. */
const SEARCH_MS = 1000;
/** How long a connection that is no longer used has to bring its last replies. */
const DRAIN_MS = 2000;

const routes = new WeakMap<Redis | Cluster, Route>();

function close(redis: Redis): void {
  if (redis.status !== 'end') redis.disconnect();
}

/**
 * Chooses the connection for commands. That is the host's connection, until it hangs or leads to a replica, as after a
 * failover. Reconnecting it would make ioredis resend the host's own commands, so we open a spare. The spare is used
 * from its first reply until it closes, or until the host's connection reconnects or ends.
 */
export class Route {
  readonly #host: Redis | Cluster;
  #spare: { redis: Redis; hasAnswered: boolean } | undefined;
  #nextSearch = 0;

  /** Adapters on one client have one spare between them. */
  static of(host: Redis | Cluster): Route {
    const route = routes.get(host) ?? new Route(host);
    routes.set(host, route);
    return route;
  }

  private constructor(host: Redis | Cluster) {
    this.#host = host;
  }

  get current(): Redis | Cluster {
    return this.#spare?.hasAnswered && this.#spare.redis.status === 'ready' ? this.#spare.redis : this.#host;
  }

  readonly #retire = (): void => {
    if (!this.#spare) return;
    setTimeout(close, this.#host.status === 'end' ? 0 : DRAIN_MS, this.#spare.redis).unref();
    this.#spare = undefined;
    this.#host.off('ready', this.#retire).off('end', this.#retire);
  };

  #open(host: Redis): void {
    const redis = host.duplicate({
      // The host may have called SELECT.
      db: host.condition?.select ?? host.options.db,
      lazyConnect: false,
      enableOfflineQueue: true,
      // One short attempt. The next failed command opens a new spare, with the host's settings at that time.
      retryStrategy: null,
      sentinelRetryStrategy: () => null,
      connectTimeout: 3000,
      sentinelCommandTimeout: 1000,
      failoverDetector: false,
    });
    const spare = { redis, hasAnswered: false };
    this.#spare = spare;
    host.on('ready', this.#retire).on('end', this.#retire);
    // Its errors reach callers through their commands. ioredis 5 emits no `end` for a client that is closed between
    // two tries to connect, so the spare must not keep a process alive.
    redis.on('error', () => {}).on('connect', () => redis.stream.unref());
    redis.time().then(
      () => {
        spare.hasAnswered = true;
      },
      () => close(redis),
    );
  }

  /** Call this when a command on `failed` got no reply, or was refused by a replica. */
  lookForMaster(failed: Redis | Cluster): void {
    const host = this.#host;
    if (failed !== this.current || host.status === 'end' || performance.now() < this.#nextSearch) return;
    this.#nextSearch = performance.now() + SEARCH_MS;
    if ('refreshSlotsCache' in host) {
      // As ioredis does by itself whenever a slot has moved.
      if (host.status === 'ready') host.refreshSlotsCache();
    } else if (this.#spare?.redis.status !== 'connecting') {
      this.#retire();
      this.#open(host);
    }
  }
}
