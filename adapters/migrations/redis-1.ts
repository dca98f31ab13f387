import type { Redis } from 'ioredis';
import type { Store } from '../../src/storage/contract.ts';
import { FORMAT } from '../../src/storage/failures.ts';
import { shown } from '../../src/text.ts';
import type { RedisServer } from '../redis/connection.ts';
import { isWrongType } from '../redis/errors.ts';
import { historyKeys, redisEvents } from '../redis/events.ts';
import { type OldRecord, type OldStore, STEP, UNDER_WAY } from './format-1.ts';

/** How many keys one SCAN passes over. */
const SCAN_COUNT = 5000;

export function oldRedis(store: Store, { connection, prefix }: RedisServer): OldStore {
  const send = connection.send.bind(connection);
  const [tag, historyTag] = [`${prefix}{clients}:`, `${prefix}{history}:`];
  const [order, certificates, summaries] = [`${tag}order`, `${tag}certificates`, `${tag}summaries`];
  const clientKey = (id: string): string => `${tag}client:${id}`;
  const masters = (): Promise<Redis[]> => send(async (redis) => ('nodes' in redis ? redis.nodes('master') : [redis]));

  /** The keys that start so, without the prefixes. ioredis neither adds its `keyPrefix` to a pattern, nor takes it off. */
  async function* scan(start: string): AsyncGenerator<string[]> {
    const before = `${connection.link.host.options.keyPrefix ?? ''}${prefix}`;
    const pattern = `${(before + start).replace(/[\\*?[\]]/g, '\\$&')}*`;
    for (const master of await masters()) {
      let cursor = '0';
      do {
        const [next, keys] = await send(() => master.scan(cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT));
        cursor = next;
        while (keys.length > 0) yield keys.splice(0, STEP).map((key) => key.slice(before.length));
      } while (cursor !== '0');
    }
  }

  /** A key of another type than a string is another adapter's. */
  async function read(redis: Pick<Redis, 'get' | 'pttl'>, key: string): Promise<OldRecord[]> {
    const reading = redis.get(prefix + key).catch((error) => (isWrongType(error) ? null : Promise.reject(error)));
    const [value, ms] = await Promise.all([reading, redis.pttl(prefix + key).then(Number)]);
    return value === null || ms === -2 ? [] : [{ key, value, ttl: ms < 0 ? undefined : Math.ceil(ms / 1000) || 1 }];
  }

  const remove = (keys: string[]): Promise<unknown> => send((redis) => Promise.all(keys.map((key) => redis.del(key))));

  return {
    store,
    name: `Redis, prefix ${shown(prefix)}`,
    jtiPrefix: '{clients}:jti:',
    isShared: true,
    async open() {
      connection.isMigrating = true;
      return (await send((redis) => redis.get(connection.formatKey))) ?? undefined;
    },
    release() {
      connection.isMigrating = false;
    },
    async checkAhead() {
      for (const master of await masters()) await send(() => master.scan(0, 'COUNT', 1));
    },
    begin: async () => void (await send((redis) => redis.set(connection.formatKey, UNDER_WAY))),

    async clientKeys() {
      const listed: string[] = [];
      for (let at = 0; at === listed.length; at += SCAN_COUNT)
        listed.push(...(await send((redis) => redis.zrevrange(order, at, at + SCAN_COUNT - 1))));
      // The host's clients are in no list, and neither is a TPP that a wrapper has encrypted.
      const [others, known, start] = [new Set<string>(), new Set(listed), '{clients}:client:'];
      for await (const keys of scan(start))
        for (const id of keys.map((key) => key.slice(start.length))) if (!known.has(id)) others.add(id);
      return [...others, ...listed.reverse()];
    },
    async readClients(ids) {
      const [used, ...texts] = await send((redis) =>
        Promise.all([redis.hmget(certificates, ...ids), ...ids.map((id) => redis.get(clientKey(id)))]),
      );
      return ids.map((id, at) => {
        const json = texts[at];
        return json ? { id, json, certificate: JSON.parse(used[at] ?? 'null') ?? undefined } : undefined;
      });
    },
    async dropClients(ids) {
      await remove(ids.map(clientKey));
      await send((redis) => Promise.all([redis.hdel(certificates, ...ids), redis.hdel(summaries, ...ids)]));
    },
    async addClients(clients) {
      const { registry } = store;
      // One connection keeps their order.
      await Promise.all(clients.map(({ change }) => registry.write(change)));
      await Promise.all(
        clients.map(async ({ change: { clientId }, certificate }) => {
          if (certificate && !(await registry.find(clientId))?.certificate)
            await registry.setCertificate(clientId, certificate);
        }),
      );
    },

    async statuses() {
      const [software, firms] = await send((redis) =>
        Promise.all([redis.smembers(`${tag}suspended`), redis.zrangebylex(`${tag}firms`, '-', '+')]),
      );
      // A member of `firms` is the key in lower case, a space, and the key.
      const suspended = new Set([...software, ...firms.map((member) => member.slice(member.indexOf(' ') + 1))]);
      return { suspended, notes: new Map(Object.entries(await send((redis) => redis.hgetall(`${tag}statuses`)))) };
    },
    async *records(start) {
      for await (const keys of scan(start))
        yield (await send((redis) => Promise.all(keys.map((key) => read(redis, key))))).flat();
    },
    async rekey(records, keepsOld) {
      const write = (redis: Pick<Redis, 'set'>, { key, value, ttl }: OldRecord): Promise<unknown> =>
        ttl ? redis.set(prefix + key, value, 'EX', ttl) : redis.set(prefix + key, value);
      await send((redis) => Promise.all(records.map((record) => write(redis, record))));
      if (!keepsOld) await remove(records.map(({ from }) => prefix + from));
    },
    async *takeEvents() {
      // The same layout as today's, in a slot of its own. Each batch is removed, so that Redis needs no room for two.
      const log = redisEvents(connection, historyTag);
      const [events, index] = historyKeys(historyTag);
      for (;;) {
        const batch = await log.read(undefined, undefined, STEP);
        if (batch.length === 0) return;
        yield batch;
        const ids = batch.map(({ id }) => id);
        const values = await send((redis) => redis.hmget(events, ...ids));
        const members = ids.flatMap(
          (id, at) =>
            values[at]
              ?.split('\n', 1)[0]
              ?.split(' ')
              .map((list) => `${list} ${id}`) ?? [],
        );
        await send((redis) => Promise.all([redis.zrem(index, members), redis.hdel(events, ...ids)]));
      }
    },
    async finish() {
      for (const start of ['history:status:', '{clients}:receipt:'])
        for await (const keys of scan(start)) await remove(keys.map((key) => prefix + key));
      const names = ['order', 'summaries', 'certificates', 'counts', 'suspended', 'firms', 'statuses'];
      await remove([...names.map((name) => tag + name), ...historyKeys(historyTag)]);
      await send((redis) => redis.set(connection.formatKey, FORMAT));
    },
  };
}
