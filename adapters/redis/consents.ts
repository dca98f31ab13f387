import type { ConsentTable, Outcome } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';
import { type Connection, script } from './connection.ts';

const PAGE = 500;

// KEYS: the record, the list. The record expires by itself, so each write also drops a few lines whose time has passed.
const WRITE = script(`
  local revision, replaces, json, line, ttl, now = unpack(ARGV)
  local stored, before = unpack(redis.call('HMGET', KEYS[1], 'revision', 'line'))
  if (stored or '') ~= replaces then return stored == revision and 'written' or 'changed' end
  redis.call('HSET', KEYS[1], 'revision', revision, 'json', json, 'line', line)
  redis.call('EXPIRE', KEYS[1], ttl)
  if before then redis.call('ZREM', KEYS[2], before) end
  for _, past in ipairs(redis.call('ZRANGEBYLEX', KEYS[2], '-', '(' .. now, 'LIMIT', 0, 5)) do
    redis.call('ZREM', KEYS[2], past)
  end
  redis.call('ZADD', KEYS[2], 0, line)
  return 'written'`);

const sortable = (time: number): string => String(time).padStart(11, '0');

/**
 * The list lets an export find every record with no `SCAN`. Its lines are "<kept until> <key>". A change only moves a
 * line towards the end, so a reader that starts at the front misses none.
 */
export function redisConsents(connection: Connection, tag: string): ConsentTable {
  const list = `${tag}consents`;
  const keyOf = (key: string): string => `${tag}consent:${key}`;
  const find: ConsentTable['find'] = async (key) =>
    (await connection.send((redis) => redis.hget(keyOf(key), 'json'))) ?? undefined;

  return {
    find,
    async write({ key, json, revision, replaces = '', keptUntil }) {
      const now = epoch();
      const args = [revision, replaces, json, `${sortable(keptUntil)} ${key}`, keptUntil - now, sortable(now)];
      return (await connection.run(WRITE, [keyOf(key), list], args)) as Outcome;
    },
    async *all() {
      let lines: string[] = [];
      do {
        const from = lines.length > 0 ? `(${lines.at(-1)}` : '-';
        lines = await connection.send((redis) => redis.zrangebylex(list, from, '+', 'LIMIT', 0, PAGE));
        const records = await Promise.all(lines.map((line) => find(line.slice(line.indexOf(' ') + 1))));
        yield* records.filter((json) => json !== undefined);
      } while (lines.length > 0);
    },
  };
}
