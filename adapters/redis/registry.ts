import type { Listed, Outcome, Registry } from '../../src/storage/contract.ts';
import { readStoredClient } from '../../src/storage/stored-client.ts';
import { type Connection, script } from './connection.ts';
import { HISTORY, historyKeys, logArguments } from './events.ts';

// A client is a hash, whose `line` is its member of the list: "<position> <its certificate's end, or nothing> <summary>".
const LINE = `'^(%d+) (%S*) (.*)'`;
// A status is "<1 if suspended, or 0> <revision> <JSON>".
const STATUS = `'^(%d) (%S+) '`;

// KEYS: the client, the statuses.
const FIND = script(`
  local json, certificate, software, firm =
    unpack(redis.call('HMGET', KEYS[1], 'json', 'certificate', 'software', 'firm'))
  if not json then return {} end
  local reply = {json, certificate or ''}
  for i, status in ipairs(redis.call('HMGET', KEYS[2], software, firm)) do
    reply[2 + i] = status and string.match(status, '^%d %S+') or ''
  end
  return reply`);

/**
 * Lua that ends a change unless `stored` is the revision that it replaces. ioredis sends a command again when its reply
 * is lost, perhaps after another change. The history then shows that the first copy took effect.
 */
const UNLESS_CHANGED = `
  local eventId, event, revision, replaces = unpack(ARGV)
  if stored ~= replaces then
    return (stored == revision or redis.call('HGET', events, eventId)) and 'written' or 'changed'
  end`;

// `counts` has each software's number of clients, and under the empty name the last position.
const WRITE = script(`${HISTORY}
  local client, list, counts, refused, jti = unpack(KEYS, 3)
  local software, firm, json, summary, limit, jtiTtl = unpack(ARGV, 5)
  local stored, line = unpack(redis.call('HMGET', client, 'revision', 'line'))
  stored = stored or ''
  ${UNLESS_CHANGED}
  local step = (json ~= '' and 1 or 0) - (line and 1 or 0)
  local count = tonumber(redis.call('HGET', counts, software) or 0)
  if step == 1 and limit ~= '' and (count >= tonumber(limit) or redis.call('GET', refused)) then
    -- A deletion can make room before another copy of this command arrives, and the caller has been refused by then.
    redis.call('SET', refused, 1, 'EX', 3600)
    return 'full'
  end
  if jti and redis.call('GET', jti) then return 'replayed' end

  -- Redis refuses a script for lack of memory only at its first write, so it is stored whole or not at all. A deletion
  -- starts with a write that is never refused, so it works on a full server.
  if json == '' then
    redis.call('DEL', client)
    redis.call('HSET', client, 'revision', revision)
  else
    redis.call('HSET', client, 'revision', revision, 'json', json, 'software', software, 'firm', firm)
  end
  if line then redis.call('ZREM', list, line) end
  if json ~= '' then
    local position, expiresAt = string.match(line or '', ${LINE})
    position = position or redis.call('HINCRBY', counts, '', 1)
    line = position .. ' ' .. (expiresAt or '') .. ' ' .. summary
    redis.call('HSET', client, 'line', line)
    redis.call('ZADD', list, position, line)
  end
  if step ~= 0 and redis.call('HINCRBY', counts, software, step) <= 0 then redis.call('HDEL', counts, software) end
  if jti then redis.call('SET', jti, 1, 'EX', jtiTtl) end
  log(eventId, event)
  return 'written'`);

// KEYS: the client, the list. ARGV: the certificate, its end.
const SET_CERTIFICATE = script(`
  local before = redis.call('HGET', KEYS[1], 'line')
  if not before then return end
  local position, _, summary = string.match(before, ${LINE})
  local line = position .. ' ' .. ARGV[2] .. ' ' .. summary
  redis.call('HSET', KEYS[1], 'certificate', ARGV[1], 'line', line)
  redis.call('ZREM', KEYS[2], before)
  redis.call('ZADD', KEYS[2], position, line)`);

const SET_STATUS = script(`${HISTORY}
  local statuses, stopped = unpack(KEYS, 3)
  local party, suspended, json = unpack(ARGV, 5)
  local _, stored = string.match(redis.call('HGET', statuses, party) or '', ${STATUS})
  stored = stored or ''
  ${UNLESS_CHANGED}
  redis.call('HSET', statuses, party, suspended .. ' ' .. revision .. ' ' .. json)
  redis.call(suspended == '1' and 'SADD' or 'SREM', stopped, party)
  log(eventId, event)
  return 'written'`);

function readLine(line: string): Listed {
  const first = line.indexOf(' ');
  const second = line.indexOf(' ', first + 1);
  const expiresAt = second > first + 1 ? Number(line.slice(first + 1, second)) : undefined;
  return { position: Number(line.slice(0, first)), expiresAt, summary: line.slice(second + 1) };
}

/** Every key starts with `tag`, which holds a hash tag, so one script can change them all on a cluster too. */
export function redisRegistry(connection: Connection, tag: string): Registry {
  const [list, counts, statuses, stopped] = [`${tag}list`, `${tag}tallies`, `${tag}parties`, `${tag}stopped`];
  const history = historyKeys(tag);
  const keyOf = (clientId: string): string => `${tag}application:${clientId}`;

  return {
    async find(clientId, parse = JSON.parse) {
      const reply = await connection.run(FIND, [keyOf(clientId), statuses], []);
      const [json, certificate, software, firm] = reply as string[];
      return readStoredClient(parse, json, certificate, software, firm);
    },
    async deletion(clientId) {
      const [revision, line] = await connection.send((redis) => redis.hmget(keyOf(clientId), 'revision', 'line'));
      return line ? undefined : (revision ?? undefined);
    },
    async write({ clientId, software, firm, record, revision, replaces = '', limit = Infinity, once, event }) {
      const keys = [...history, keyOf(clientId), list, counts, `${tag}refused:${revision}`];
      if (once) keys.push(`${tag}jti:${once.key}`);
      const client = [software, firm, record?.json ?? '', record?.summary ?? ''];
      const conditions = [Number.isFinite(limit) ? limit : '', once?.ttl ?? ''];
      const args = [...logArguments(event), revision, replaces, ...client, ...conditions];
      return (await connection.run(WRITE, keys, args)) as Outcome;
    },
    async list(before, count) {
      const from = before === undefined ? '+inf' : `(${before}`;
      const lines = await connection.send((redis) => redis.zrevrangebyscore(list, from, '-inf', 'LIMIT', 0, count));
      return lines.map(readLine);
    },
    async setCertificate(clientId, certificate) {
      const args = [JSON.stringify(certificate), certificate.expiresAt];
      await connection.run(SET_CERTIFICATE, [keyOf(clientId), list], args);
    },
    async status(party) {
      const text = await connection.send((redis) => redis.hget(statuses, party));
      if (text === null) return undefined;
      const [start = '', suspended, revision] = /^(\d) (\S+) /.exec(text) ?? [];
      return { suspended: suspended === '1', revision, ...JSON.parse(text.slice(start.length)) };
    },
    async setStatus(party, { suspended, revision, ...rest }, event) {
      const change = [...logArguments(event), revision, rest.replaces ?? ''];
      const args = [...change, party, Number(suspended), JSON.stringify(rest)];
      return (await connection.run(SET_STATUS, [...history, statuses, stopped], args)) as Outcome;
    },
    suspended: () => connection.send((redis) => redis.smembers(stopped)),
  };
}
