import { hash } from 'node:crypto';
import type { Cluster, Redis } from 'ioredis';
import type { Refusal } from '../../src/domain/refusal.ts';
import { FORMAT, inTime, otherFormat } from '../../src/storage/failures.ts';
import { isWithin } from '../../src/time.ts';
import type { Durability } from './durability.ts';
import { failure, isFromReplica } from './errors.ts';
import type { Link } from './link.ts';

interface Script {
  /** Of the command that runs it. */
  readonly name: string;
  readonly lua: string;
}

/** What `migrate` needs. */
export interface RedisServer {
  readonly system: 'Redis';
  readonly connection: Connection;
  readonly prefix: string;
}

type Commands<T> = (redis: Redis | Cluster) => Promise<T>;

/** How long a check of the server stands. A failover, a restore or an administrator can change the answer. */
const CHECK_MS = 1000;

interface Check {
  readonly sentAt: number;
  /** The link's count when the check was sent. */
  readonly closes: number;
  readonly passing: Promise<void>;
  state: 'sent' | 'passed' | 'failed';
}

export function script(lua: string): Script {
  return { name: `obie_dcr_${hash('sha256', lua)}`, lua };
}

/** Every command goes through here, to get a time limit, a check of the server, and an error that is safe to log. */
export class Connection {
  readonly link: Link;
  readonly formatKey: string;
  #isMigrating = false;
  readonly #durability: Durability;
  readonly #failure = (error: unknown): Refusal => failure(error, this.link.fault);
  #check: Check | undefined;
  /** The link's count at the last check, if that passed. */
  #trusted: number | undefined;

  constructor(link: Link, formatKey: string, durability: Durability) {
    this.link = link;
    this.formatKey = formatKey;
    this.#durability = durability;
  }

  /** `migrate` reads and writes the format itself. */
  set isMigrating(value: boolean) {
    this.#isMigrating = value;
    this.#check = this.#trusted = undefined;
  }

  requireDurability(): void {
    if (this.#durability.require()) this.#check = this.#trusted = undefined;
  }

  async #examine(redis: Redis | Cluster, isAgain: boolean): Promise<void> {
    // A cluster sends no command to a replica, and one node's fault must not stop the others.
    if (redis.isCluster && isAgain) return this.#durability.confirm(redis);
    // Only a write shows a replica to every user and service. A full master takes this one, and still serves reads.
    const probing = redis
      .del(`${this.formatKey}:probe`)
      .catch((error) => isFromReplica(error) && Promise.reject(error));
    const [found] = await Promise.all([redis.get(this.formatKey), probing]);
    if (found !== null && found !== String(FORMAT) && !this.#isMigrating) throw otherFormat('Redis', found);
    // After the read, which waits until a cluster knows its masters.
    await this.#durability.confirm(redis);
    if (found === null && !this.#isMigrating) await redis.set(this.formatKey, FORMAT, 'NX');
  }

  /** A check that was sent in the last second, on today's connection, and has not failed. */
  #currentCheck(): Check {
    const redis = this.link.use();
    const [last, { closes }] = [this.#check, this.link];
    if (last?.closes === closes && last.state !== 'failed' && isWithin(last.sentAt, CHECK_MS)) return last;
    const passing = this.#examine(redis, this.#trusted === closes);
    const check: Check = { sentAt: Date.now(), closes, state: 'sent', passing };
    const settle = (hasPassed: boolean): void => {
      check.state = hasPassed ? 'passed' : 'failed';
      if (this.#check === check) this.#trusted = hasPassed ? closes : undefined;
    };
    passing.then(
      () => settle(true),
      () => settle(false),
    );
    this.#check = check;
    return check;
  }

  async #checked<T>(commands: Commands<T>, isOver: () => boolean): Promise<T> {
    const check = this.#currentCheck();
    // A server that passed a moment ago gets the command beside the new check. Any other must pass first.
    if (check.state !== 'passed' && this.#trusted !== check.closes) await check.passing;
    if (isOver()) throw new Error('the caller has stopped waiting');
    const result = await commands(this.link.use());
    if (check.state !== 'passed') await check.passing;
    // If ioredis has sent the command again, the reply is from a server that the check did not see.
    if (this.link.closes !== check.closes) await this.#currentCheck().passing;
    return result;
  }

  send<T>(commands: Commands<T>): Promise<T> {
    return inTime((isOver) => this.#checked(commands, isOver), this.#failure);
  }

  /** Whether anything has used this prefix. Unlike `send`, this does not write the format key of a new store. */
  wasUsed(): Promise<boolean> {
    return inTime(async () => (await this.link.use().get(this.formatKey)) !== null, this.#failure);
  }

  /** The command is defined on our own connection, and never on the host's. */
  run({ name, lua }: Script, keys: string[], args: (string | number)[]): Promise<unknown> {
    return this.send((redis) => {
      if (!(name in redis)) redis.defineCommand(name, { lua });
      return Reflect.get(redis, name).call(redis, keys.length, ...keys, ...args);
    });
  }
}
