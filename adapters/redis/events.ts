import type { LoggedEvent } from '../../src/domain/audit.ts';
import { type EventLog, RANK_DIGITS, TRIM_STEP } from '../../src/storage/contract.ts';
import { type Connection, script } from './connection.ts';

const ALL = '*';

/**
 * Lua for a script whose first two keys are `historyKeys`. The index is one sorted set of "<list> <event id>", all with
 * one score, so that each list is a range of it. An event is stored as "<its lists, with spaces between>\n<JSON>".
 */
export const HISTORY = `
  local events, index = KEYS[1], KEYS[2]
  local function members(id, value, withScores)
    local all = {}
    for list in string.gmatch(string.match(value, '^[^\\n]*'), '%S+') do
      if withScores then all[#all + 1] = '0' end
      all[#all + 1] = list .. ' ' .. id
    end
    return unpack(all)
  end
  local function log(id, value)
    if id == '' then return end
    redis.call('HSET', events, id, value)
    redis.call('ZADD', index, members(id, value, true))
  end`;

const RANGES = `
  local function range(list) return '(' .. list .. ' ', '(' .. list .. '!' end
  local function idOf(member) return string.sub(member, -${RANK_DIGITS}) end`;

const APPEND = script(`${HISTORY}
  for i = 1, #ARGV, 2 do log(ARGV[i], ARGV[i + 1]) end`);

// ARGV: each list, and the most events that it may have.
const TRIM = script(`${HISTORY} ${RANGES}
  local allowance = ${TRIM_STEP}
  for i = 1, #ARGV, 2 do
    local first, last = range(ARGV[i])
    local excess = math.min(redis.call('ZLEXCOUNT', index, first, last) - ARGV[i + 1], allowance)
    if excess > 0 then
      allowance = allowance - excess
      for _, member in ipairs(redis.call('ZRANGEBYLEX', index, first, last, 'LIMIT', 0, excess)) do
        local id = idOf(member)
        redis.call('ZREM', index, member, members(id, redis.call('HGET', events, id) or ''))
        redis.call('HDEL', events, id)
      end
    end
  end`);

// ARGV: the list, the id to start below or '', the count. Gives each event's id, followed by its JSON.
const READ = script(`${RANGES}
  local first, last = range(ARGV[1])
  if ARGV[2] ~= '' then last = first .. ARGV[2] end
  local lines = {}
  for _, member in ipairs(redis.call('ZREVRANGEBYLEX', KEYS[2], last, first, 'LIMIT', 0, ARGV[3])) do
    local value = redis.call('HGET', KEYS[1], idOf(member))
    if value then lines[#lines + 1] = idOf(member) .. string.sub(value, string.find(value, '\\n', 1, true) + 1) end
  end
  return lines`);

export function historyKeys(tag: string): [events: string, index: string] {
  return [`${tag}events`, `${tag}index`];
}

/** The two arguments of Lua's `log`. */
export function logArguments(event: LoggedEvent | undefined): [id: string, value: string] {
  if (!event) return ['', ''];
  const { id, json, share, caller, terms } = event;
  return [id, `${[ALL, `#${share}`, `#${share}:${caller}`, ...terms].join(' ')}\n${json}`];
}

/** The history is in the clients' slot, so that a change can hold its event on a cluster too. */
export function redisEvents(connection: Connection, tag: string): EventLog {
  const keys = historyKeys(tag);
  return {
    async append(events) {
      await connection.run(APPEND, keys, events.flatMap(logArguments));
    },
    async trim({ name, size, perCaller }, callers) {
      const ofCallers = callers.flatMap((caller) => [`#${name}:${caller}`, perCaller]);
      await connection.run(TRIM, keys, [...ofCallers, `#${name}`, size]);
    },
    async read(term, before, count) {
      const lines = (await connection.run(READ, keys, [term ?? ALL, before ?? '', count])) as string[];
      return lines.map((line) => ({ id: line.slice(0, RANK_DIGITS), json: line.slice(RANK_DIGITS) }));
    },
  };
}
