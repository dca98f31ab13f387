import { type KeyValues, RANK_DIGITS } from '../../src/storage/contract.ts';
import { type Connection, script } from './connection.ts';

// ARGV: the value, and the time to live or 0 for none.
const HOLD = script(`
  local ttl = tonumber(ARGV[2])
  -- On another adapter's key, this fails before anything has changed.
  local held = redis.call('GET', KEYS[1])
  if not held then redis.call('SET', KEYS[1], ARGV[1]) end
  local left = redis.call('PTTL', KEYS[1])
  if ttl == 0 then
    redis.call('PERSIST', KEYS[1])
  elseif not held or (left >= 0 and left < ttl * 1000) then
    redis.call('EXPIRE', KEYS[1], ttl)
  end
  return held or ARGV[1]`);

// ARGV: the expected value, and the next one or '' to delete.
const SWAP = script(`
  local value = redis.call('GET', KEYS[1])
  if value == ARGV[2] then return 1 end
  if value ~= ARGV[1] then return 0 end
  if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL') end
  return 1`);

// ARGV: the value, and the time to live.
const ADVANCE = script(`
  local held = redis.call('GET', KEYS[1]) or ''
  if string.sub(held, 1, ${RANK_DIGITS}) > string.sub(ARGV[1], 1, ${RANK_DIGITS}) then return 0 end
  redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
  return 1`);

/**
 * Each call touches one key, which has no hash tag, so tokens spread over all the slots of a cluster.
 * ioredis sends a command again when its reply was lost, so `claim` and `swap` succeed on finding their own value.
 */
export function redisValues(connection: Connection, prefix: string): KeyValues {
  return {
    async get(key) {
      return (await connection.send((redis) => redis.get(prefix + key))) ?? undefined;
    },
    async set(key, value, ttl) {
      await connection.send((redis) =>
        ttl ? redis.set(prefix + key, value, 'EX', ttl) : redis.set(prefix + key, value),
      );
    },
    async claim(key, value, ttl) {
      const reply = await connection.send((redis) =>
        ttl ? redis.set(prefix + key, value, 'EX', ttl, 'NX') : redis.set(prefix + key, value, 'NX'),
      );
      return reply !== null || (await connection.send((redis) => redis.get(prefix + key))) === value;
    },
    async hold(key, value, ttl) {
      return String(await connection.run(HOLD, [prefix + key], [value, ttl ?? 0]));
    },
    async swap(key, expected, next) {
      return Number(await connection.run(SWAP, [prefix + key], [expected, next ?? ''])) === 1;
    },
    async advance(key, value, ttl) {
      return Number(await connection.run(ADVANCE, [prefix + key], [value, ttl])) === 1;
    },
    async delete(key) {
      await connection.send((redis) => redis.del(prefix + key));
    },
  };
}
