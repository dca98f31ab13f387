import type { Witness } from '../../src/domain/audit.ts';
import { isTpp, MARKER, type Payload, type StoredClient, softwareOf } from '../../src/domain/client.ts';
import { firmOf } from '../../src/domain/parties.ts';
import type { Conditions, Outcome, ParseClient, Registry, Sieve, Sifted } from '../../src/storage/contract.ts';
import { searchText } from '../../src/storage/search.ts';
import { hasFirmOf } from '../../src/storage/suspensions.ts';
import { type Connection, changeScript, FORMAT, script } from './connection.ts';
import { changer, onceScript } from './receipts.ts';
import { FIRMS_OF, firmMember, redisSuspensions } from './suspensions.ts';

// A TPP's summary is "<software> <revision> <search text>". A host's client has none.
const SUMMARY = `'^(%S+) (%S+) '`;

// KEYS: the client, the summaries, the suspended software, the certificates, the firms. ARGV: the client id.
const FIND = script(`${FIRMS_OF}
  local client = redis.call('GET', KEYS[1])
  if not client then return {} end
  local summary = redis.call('HGET', KEYS[2], ARGV[1]) or ''
  local software = string.match(summary, ${SUMMARY})
  local suspended = software and redis.call('SISMEMBER', KEYS[3], software) or 0
  return {client, suspended, redis.call('HGET', KEYS[4], ARGV[1]), firmsOf(KEYS[5], summary)}`);

const STORED = `
  local client, summaries, order, counts, suspended, format, certificates, firms, jti = unpack(KEYS)
  local id = ARGV[1]
  local storedSoftware, storedRevision = string.match(redis.call('HGET', summaries, id) or '', ${SUMMARY})
  local function count(software, change)
    if redis.call('HINCRBY', counts, software, change) <= 0 then redis.call('HDEL', counts, software) end
  end
  local function unlist()
    redis.call('HDEL', summaries, id)
    redis.call('ZREM', order, id)
    redis.call('HDEL', certificates, id)
  end`;

const WRITE = onceScript(`${STORED}
  local json, summary, mode, limit, jtiTtl = ARGV[2], ARGV[3], ARGV[4], tonumber(ARGV[5]), tonumber(ARGV[6])
  local replaces, heedsSuspension, firm = ARGV[7], ARGV[8] == '1', ARGV[9]
  local software = string.match(summary, ${SUMMARY})

  if heedsSuspension and (redis.call('SISMEMBER', suspended, software) == 1 or redis.call('ZSCORE', firms, firm)) then
    return 'suspended'
  end
  if mode == 'register' then
    if redis.call('EXISTS', client) == 1 then return 'taken' end
    if limit > 0 and tonumber(redis.call('HGET', counts, software) or 0) >= limit then return 'full' end
  elseif mode == 'update' then
    if not storedSoftware then return 'gone' end
    if storedRevision ~= replaces then return 'changed' end
  end
  if jtiTtl > 0 and redis.call('EXISTS', jti) == 1 then return 'replayed' end

  -- Redis refuses a script for lack of memory only at its first write, so it is stored whole or not at all.
  redis.call('SET', client, json)
  redis.call('SET', format, '${FORMAT}', 'NX')
  if jtiTtl > 0 then redis.call('SET', jti, 1, 'EX', jtiTtl) end
  if software ~= storedSoftware then
    if storedSoftware then count(storedSoftware, -1) end
    if software then count(software, 1) else unlist() end
  end
  if software then redis.call('HSET', summaries, id, summary) end
  if software and not storedSoftware then
    -- A release that keeps no certificates leaves one behind when it deletes a client.
    redis.call('HDEL', certificates, id)
    local newest = redis.call('ZREVRANGE', order, 0, 0, 'WITHSCORES')[2] or 0
    redis.call('ZADD', order, string.format('%.0f', math.max(now, newest + 1)), id)
  end
  return 'written'`);

const REMOVE = onceScript(`${STORED}
  local existed = redis.call('DEL', client)
  if storedSoftware then
    unlist()
    count(storedSoftware, -1)
  end
  return existed == 1 and 'written' or 'gone'`);

// Gives the position to go on from, and the position, id, search text and certificate's end of each entry that passes.
const SIFT = script(`
  local order, summaries, suspended, certificates = unpack(KEYS)
  local count, text, expiresBy, status = tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])

  -- Asks one key about many members, in as many calls as Lua's stack needs.
  local function askAll(command, key, members)
    local answers = {}
    for first = 1, #members, 1000 do
      local part = redis.call(command, key, unpack(members, first, math.min(first + 999, #members)))
      for i = 1, #part do answers[first + i - 1] = part[i] end
    end
    return answers
  end

  local read = redis.call('ZREVRANGEBYSCORE', order, ARGV[1], '-inf', 'LIMIT', 0, count)
  local ids, ends = read, {}
  if expiresBy then
    ids = {}
    for i, json in ipairs(askAll('HMGET', certificates, read)) do
      local time = json and tonumber(string.match(json, '^{"expiresAt":([^,]+)'))
      if time and time <= expiresBy then ids[#ids + 1], ends[#ends + 1] = read[i], time end
    end
  end

  local found = askAll('HMGET', summaries, ids)
  local software, isSuspended = {}, {}
  if status then
    for i = 1, #ids do software[i] = string.match(found[i] or '', '^%S*') end
    isSuspended = askAll('SMISMEMBER', suspended, software)
  end

  local passed, lines = {}, {}
  for i, id in ipairs(ids) do
    local summary = found[i]
    if summary and (not status or status == isSuspended[i]) and (
      string.find(summary, text, 1, true) or string.lower(string.sub(id, 1, #text)) == text
      or not string.find(summary, '^[\\1-\\127]*$')
    ) then
      passed[#passed + 1] = id
      lines[#passed] = {0, id, string.match(summary, '^%S+ %S+ (.*)') or summary, ends[i]}
    end
  end
  for i, position in ipairs(askAll('ZMSCORE', order, passed)) do lines[i][1] = position end
  return {#read == count and redis.call('ZSCORE', order, read[count]) or '', cjson.encode(lines)}`);

// KEYS: the summaries, the certificates. ARGV: the client id, the certificate.
const SET_CERTIFICATE = changeScript(`
  if not redis.call('HGET', KEYS[1], ARGV[1]) then return 0 end
  if redis.call('HGET', KEYS[2], ARGV[1]) ~= ARGV[2] then redis.call('HSET', KEYS[2], ARGV[1], ARGV[2]) end
  return 1`);

function summaryOf(payload: Payload): string {
  if (!isTpp(payload)) return '';
  return `${softwareOf(payload)} ${payload[MARKER].revision} ${searchText(payload)}`;
}

function foundIn(reply: unknown, parse: ParseClient): StoredClient | undefined {
  const [json, isSuspended, used, firms = []] = reply as [string?, number?, (string | null)?, string[]?];
  if (json === undefined) return undefined;
  const payload = parse(json);
  const stored: StoredClient = { payload, suspended: Number(isSuspended) === 1 || hasFirmOf(payload, firms) };
  if (used) stored.certificate = JSON.parse(used);
  return stored;
}

/** Every key starts with `tag`, which holds a hash tag, so one script can change them all on a cluster too. */
export function redisRegistry(connection: Connection, tag: string): Registry {
  const [summaries, order, suspended] = [`${tag}summaries`, `${tag}order`, `${tag}suspended`];
  const [certificates, firms] = [`${tag}certificates`, `${tag}firms`];
  const change = changer(connection, tag);
  const clientKey = (clientId: string): string => `${tag}client:${clientId}`;
  const keysOf = (clientId: string): [string, ...string[]] => [
    clientKey(clientId),
    summaries,
    order,
    `${tag}counts`,
    suspended,
    `${tag}format`,
    certificates,
    firms,
  ];

  async function write(
    clientId: string,
    payload: Payload,
    conditions?: Conditions,
    witness?: Witness,
  ): Promise<Outcome> {
    const mode = conditions ? (conditions.replaces ? 'update' : 'register') : 'put';
    const { replaces = '', limit = 0, once, evenIfSuspended = mode === 'put' } = conditions ?? {};
    const keys = keysOf(clientId);
    if (once) keys.push(`${tag}jti:${once.key}`);
    const args = [clientId, JSON.stringify(payload), summaryOf(payload), mode, limit, once?.ttl ?? 0, replaces];
    const firm = isTpp(payload) ? firmMember(firmOf(payload)) : '';
    return (await change(WRITE, keys, [...args, evenIfSuspended ? 0 : 1, firm], witness)) as Outcome;
  }

  async function sift(before: number | undefined, count: number, sieve: Sieve): Promise<Sifted> {
    const { text = '', expiresBy = '' } = sieve;
    const status = sieve.suspended === undefined ? '' : Number(sieve.suspended);
    const args = [before === undefined ? '+inf' : `(${before}`, count, text, expiresBy, status];
    const reply = await connection.run(SIFT, [order, summaries, suspended, certificates], args);
    const [next, json] = reply as [string, string];
    // cjson writes an empty list as an object.
    const lines: [string, string, string, number?][] = Array.from(JSON.parse(json));
    const entries = lines.map(([position, clientId, search, expiresAt]) => ({
      position: Number(position),
      clientId,
      search,
      expiresAt,
    }));
    return { entries, next: next ? Number(next) : undefined };
  }

  return {
    find: (clientId, parse = JSON.parse) =>
      connection
        .run(FIND, [clientKey(clientId), summaries, suspended, certificates, firms], [clientId])
        .then((reply) => foundIn(reply, parse)),
    write: (client, conditions, witness) => write(client.client_id, client, conditions, witness),
    async put(clientId, payload) {
      await write(clientId, payload);
    },
    async remove(clientId, witness) {
      return (await change(REMOVE, keysOf(clientId), [clientId], witness)) === 'written';
    },
    index: {
      sift,
      async setCertificate(clientId, { expiresAt, ...rest }) {
        // The time comes first, where `SIFT` reads it.
        const json = JSON.stringify({ expiresAt, ...rest });
        return Number(await connection.change(SET_CERTIFICATE, [summaries, certificates], [clientId, json])) === 1;
      },
      ...redisSuspensions(connection, change, { suspended, firms, notes: `${tag}statuses` }),
    },
  };
}
