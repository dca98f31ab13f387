import { randomUUID } from 'node:crypto';
import type { Witness } from '../../src/domain/audit.ts';
import { TIMEOUT_MS } from '../../src/storage/failures.ts';
import { keepAsking, pause, RECEIPT_TTL } from '../../src/storage/receipts.ts';
import { type Argument, type Connection, DEADLINE, type Script, script } from './connection.ts';

/** Seconds for which a receipt stays once it has been read. Any copy of its script is past its deadline by then. */
const READ_TTL = 3;
/** The time that the spare connection gets to open, after a timeout. */
const SPARE_MS = 200;

/**
 * A script that takes effect only once, although ioredis resends it when its reply is lost. `lua` returns the outcome,
 * which is 'written' if it took effect. The last key is the receipt, which stores the outcome and the time.
 */
export function onceScript(lua: string): Script {
  return script(`
    local receipt = redis.call('GET', KEYS[#KEYS])
    if receipt then return receipt end
    ${DEADLINE}
    local function change() ${lua} end
    receipt = change() .. string.format(' %.0f', now)
    redis.call('SET', KEYS[#KEYS], receipt, 'EX', ${RECEIPT_TTL})
    return receipt`);
}

/**
 * Waits until a change that began at `startedAt` is past its deadline, and then reads `key`. Even an error reply does
 * not prove that nothing was written, because it may answer a resent copy of the script.
 */
export async function inquire(connection: Connection, key: string, startedAt: number): Promise<string | null> {
  await pause(startedAt + TIMEOUT_MS + SPARE_MS - performance.now());
  const ask = (): Promise<string | null> => connection.send((redis) => redis.get(key), false);
  return keepAsking(ask, () => connection.isClosed);
}

export type Changer = (
  source: Script,
  keys: [string, ...string[]],
  args: Argument[],
  witness?: Witness,
) => Promise<unknown>;

/** Runs a `onceScript` whose keys start with `tag`, and gives its outcome. */
export function changer(connection: Connection, tag: string): Changer {
  return (source, keys, args, witness) => {
    const key = `${tag}receipt:${randomUUID()}`;
    const startedAt = performance.now();
    let wasSent = false;

    function read(receipt: unknown): string | undefined {
      if (typeof receipt !== 'string') return undefined;
      const [outcome, at] = receipt.split(' ');
      if (outcome === 'written') witness?.saw(Number(at));
      connection.send((redis) => redis.expire(key, READ_TTL), false).catch(() => {});
      return outcome;
    }

    const onSend = (): void => {
      wasSent = true;
    };
    const outcome = connection.change(source, [...keys, key], args, onSend).then(read);
    witness?.awaits(outcome.catch(() => (wasSent ? inquire(connection, key, startedAt).then(read) : undefined)));
    return outcome;
  };
}
