import { FIRM, isFirm } from '../../src/domain/parties.ts';
import type { Index } from '../../src/storage/contract.ts';
import { firmGroup } from '../../src/storage/suspensions.ts';
import type { Connection } from './connection.ts';
import { type Changer, onceScript } from './receipts.ts';

/** Suspended firms are a sorted set with one score, so that each group is a range of it. */
export function firmMember(firm: string): string {
  return `${firmGroup(firm)} ${firm}`;
}

/** Lua that gives the suspended firms in the group of a client's summary, whose fourth field is the organisation's id. */
export const FIRMS_OF = `
  local function firmsOf(key, summary)
    local environment, org = string.match(summary, '^(%a+):[^\\t]*\\t[^\\t]*\\t[^\\t]*\\t([^\\t]*)')
    if not org then return {} end
    local group = '${FIRM}' .. environment .. ':' .. org
    local firms = redis.call('ZRANGEBYLEX', key, '(' .. group .. ' ', '(' .. group .. '!')
    for i = 1, #firms do firms[i] = string.sub(firms[i], #group + 2) end
    return firms
  end`;

// KEYS: the notes, and the set that changes. ARGV: the party, its note, 1 if the next is the note that must be stored,
// and then the command and its member.
const SET_SUSPENDED = onceScript(`
  local party, note, isConditional, replaces, command, member = unpack(ARGV)
  if isConditional == '1' and (redis.call('HGET', KEYS[1], party) or '') ~= replaces then return 'changed' end
  if command == 'ZADD' then redis.call(command, KEYS[2], 0, member) else redis.call(command, KEYS[2], member) end
  redis.call('HSET', KEYS[1], party, note)
  return 'written'`);

/** Firms have a key of their own, as an earlier release takes every member of `suspended` for a software. */
export function redisSuspensions(
  connection: Connection,
  change: Changer,
  { suspended, firms, notes }: Record<'suspended' | 'firms' | 'notes', string>,
): Pick<Index, 'setSuspended' | 'isSuspended' | 'statusNote' | 'suspensions'> {
  return {
    async setSuspended(party, isSuspended, witness, { text, replaces } = { text: '' }) {
      const [key, member, add, remove] = isFirm(party)
        ? [firms, firmMember(party), 'ZADD', 'ZREM']
        : [suspended, party, 'SADD', 'SREM'];
      const args = [party, text, Number(replaces !== undefined), replaces ?? '', isSuspended ? add : remove, member];
      return (await change(SET_SUSPENDED, [notes, key], args, witness)) === 'written';
    },
    isSuspended: async (party) =>
      isFirm(party)
        ? (await connection.send((redis) => redis.zscore(firms, firmMember(party)))) !== null
        : Number(await connection.send((redis) => redis.sismember(suspended, party))) === 1,
    statusNote: async (party) => (await connection.send((redis) => redis.hget(notes, party))) ?? '',
    async suspensions() {
      const [software, members] = await connection.send((redis) =>
        Promise.all([redis.smembers(suspended), redis.zrangebylex(firms, '-', '+')]),
      );
      return [...software, ...members.map((member) => member.slice(member.indexOf(' ') + 1))];
    },
  };
}
