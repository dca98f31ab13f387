import { hash } from 'node:crypto';
import type { Cluster, Redis } from 'ioredis';
import { newerFormat, REPLY_MS, TIMEOUT_MS } from '../../src/storage/failures.ts';
import { messageOf } from '../../src/text.ts';
import type { Durability } from './durability.ts';
import { failure, isCutOff, isReply } from './errors.ts';
import { Route } from './route.ts';
import { sendTogether } from './together.ts';

export type Argument = string | number;

/** Redis's time in microseconds, and our time when its reply came. So a slow reply can only make a deadline earlier. */
interface Reading {
  theirs: number;
  ours: number;
}

export interface Script {
  readonly lua: string;
  readonly sha: string;
}

/** The version of the key layout in `docs/stored-format.md`. */
export const FORMAT = '1';

/** ioredis holds on to commands that we have stopped waiting for. Past this many, only a probe now and then is sent. */
const MAX_OVERDUE = 1000;
const PROBE_MS = 250;
/** How long one reading of Redis's clock serves. */
const CLOCK_MS = 1000;

export function script(lua: string): Script {
  return { lua, sha: hash('sha1', lua) };
}

/** Lua that sets `now`, and stops a script that starts after the deadline in its last argument. */
export const DEADLINE = `
  local time = redis.call('TIME')
  local now = time[1] * 1000000 + time[2]
  if now > tonumber(ARGV[#ARGV]) then return redis.error_reply('LATE the caller has stopped waiting') end`;

/** A script for `Connection.change`. */
export function changeScript(lua: string): Script {
  return script(`${DEADLINE}\n${lua}`);
}

// A script, and not the TIME command, so that a cluster asks the node that holds the key.
const CLOCK = script(`return redis.call('TIME')`);

/**
 * Before 5.11, ioredis's automatic pipelines choose a cluster's node by the script's hash, which is wrong. An explicit
 * pipeline chooses by the keys.
 */
async function inOwnPipeline(redis: Redis | Cluster, command: Argument[]): Promise<unknown> {
  const [[error, reply] = []] = (await redis.pipeline([command]).exec()) ?? [];
  if (error) throw error;
  return reply;
}

function evaluate(redis: Redis | Cluster, { lua, sha }: Script, keys: string[], args: Argument[]): Promise<unknown> {
  const call = (name: 'evalsha' | 'eval', source: string): Promise<unknown> =>
    redis.isCluster && redis.options.enableAutoPipelining
      ? inOwnPipeline(redis, [name, source, keys.length, ...keys, ...args])
      : redis[name](source, keys.length, ...keys, ...args);
  return call('evalsha', sha).catch((error) => {
    if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
    return call('eval', lua);
  });
}

/**
 * Every command goes through here, to get a time limit, the checks of the format and of durability, and an error that
 * is safe to log.
 */
export class Connection {
  readonly #route: Route;
  readonly #tag: string;
  readonly #durability: Durability;
  #formatChecked = false;
  #overdue = 0;
  #nextProbe = 0;
  #clock: Reading | undefined;

  /** `tag` starts the keys of the clients. */
  constructor(redis: Redis | Cluster, tag: string, durability: Durability) {
    this.#route = Route.of(redis);
    this.#tag = tag;
    this.#durability = durability;
  }

  get isClosed(): boolean {
    return this.#route.current.status === 'end';
  }

  async #checkFormat(redis: Redis | Cluster): Promise<void> {
    const found = await redis.get(`${this.#tag}format`);
    if (found !== null && found !== FORMAT) throw newerFormat('Redis', found, FORMAT);
    // After the read, which waits until a cluster knows its masters.
    await this.#durability.confirm(redis);
    if (found === null) await redis.set(`${this.#tag}format`, FORMAT, 'NX');
    this.#formatChecked = true;
  }

  /** On a cluster only the clock of the clients' node is remembered, as each token may be on another. */
  async #readClock(redis: Redis | Cluster, key: string): Promise<Reading> {
    const isUsual = !redis.isCluster || key.startsWith(this.#tag);
    if (isUsual && this.#clock && performance.now() < this.#clock.ours + CLOCK_MS) return this.#clock;
    const [seconds, microseconds] = (await evaluate(redis, CLOCK, [key], [])) as [string, string];
    const reading = { theirs: Number(seconds) * 1e6 + Number(microseconds), ours: performance.now() };
    if (isUsual) this.#clock = reading;
    return reading;
  }

  /** Runs commands that do no harm if they run late. Unless `isAwaited`, the wait keeps no process alive. */
  send<T>(commands: (redis: Redis | Cluster) => Promise<T>, isAwaited = true): Promise<T> {
    return this.#inTime((redis) => {
      if (this.#formatChecked && this.#durability.isKnown) return commands(redis);
      const checking = this.#formatChecked ? this.#durability.confirm(redis) : this.#checkFormat(redis);
      return checking.then(() => commands(redis));
    }, isAwaited);
  }

  /** Whether any adapter has used this prefix. Unlike `send`, this does not write the format key. */
  async wasUsed(): Promise<boolean> {
    return (await this.#inTime((redis) => redis.get(`${this.#tag}format`), true)) !== null;
  }

  #inTime<T>(commands: (redis: Redis | Cluster) => Promise<T>, isAwaited: boolean): Promise<T> {
    if (this.#overdue >= MAX_OVERDUE) {
      if (performance.now() < this.#nextProbe) return Promise.reject(failure('too many commands are unanswered'));
      this.#nextProbe = performance.now() + PROBE_MS;
    }
    const redis = this.#route.current;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#overdue++;
        this.#route.lookForMaster(redis);
        reject(failure(`no reply within ${TIMEOUT_MS} ms`));
      }, TIMEOUT_MS);
      if (!isAwaited) timer.unref();
      const succeed = (value: T): void => {
        clearTimeout(timer);
        this.#overdue = 0;
        resolve(value);
      };
      const fail = (error: unknown): void => {
        clearTimeout(timer);
        if (isCutOff(error)) this.#route.lookForMaster(redis);
        reject(failure(error));
      };
      sendTogether(redis, () => {
        try {
          commands(redis).then(succeed, fail);
        } catch (error) {
          fail(error);
        }
      });
    });
  }

  run(source: Script, keys: string[], args: Argument[]): Promise<unknown> {
    return this.send((redis) => evaluate(redis, source, keys, args));
  }

  /**
   * Runs a `changeScript`, which must not take effect once its caller has been told that it failed. ioredis queues
   * and resends commands, and a paused server runs them when it wakes, so the script gets a deadline. It is on
   * Redis's own clock, which need not agree with ours. `onSend` is told as the script goes to ioredis.
   */
  change(source: Script, keys: [string, ...string[]], args: Argument[], onSend?: () => void): Promise<unknown> {
    const lastMoment = performance.now() + TIMEOUT_MS - REPLY_MS;
    return this.send(async (redis) => {
      const { theirs, ours } = await this.#readClock(redis, keys[0]);
      const deadline = theirs + Math.floor((lastMoment - ours) * 1000);
      onSend?.();
      try {
        return await evaluate(redis, source, keys, [...args, deadline]);
      } catch (error) {
        // Without a reply the script may still be on its way, so the failure is not certain until the deadline.
        if (!isReply(error))
          await new Promise((resolve) => setTimeout(resolve, Math.max(0, lastMoment - performance.now())));
        throw error;
      }
    });
  }
}
