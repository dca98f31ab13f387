// npm run bench [-- registration tokens scale]. PROFILE=plugin writes that process's CPU profile.
import { randomUUID } from 'node:crypto';
import { cpus } from 'node:os';
import { redisAdapter } from '../adapters/redis/index.ts';
import { type Call, compare, send } from './measure.ts';
import { type Bank, startRig } from './rig.ts';
import { type Account, deletion, listing, read, registration, token } from './work.ts';

const FEW = 10;
const ACTIVE = 1000;
const STORED = 100_000;

type Work = (bank: Bank, account: Account) => Promise<Call>;

const asked = process.argv.slice(2);
const wants = (part: string): boolean => asked.length === 0 || asked.includes(part);
const times = (ratio: number): string => `${ratio.toFixed(2)} x`;

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`);
const { tpps, redis, keystores, startBank } = await startRig(ACTIVE);
const accounts = new Map<Bank, Account[]>();

function each(work: Work, count = ACTIVE): (bank: Bank) => Promise<Call[]> {
  return (bank) => {
    const own = accounts.get(bank) ?? tpps.map((tpp) => ({ tpp }));
    accounts.set(bank, own);
    return Promise.all(own.slice(0, count).map((account) => work(bank, account)));
  };
}

async function run(bank: Bank, work: Work, count?: number): Promise<void> {
  await send(bank, await each(work, count)(bank));
}

async function redisBytes(): Promise<number> {
  return Number(/used_memory:(\d+)/.exec(await redis.info('memory'))?.[1]);
}

/** Fills a store with copies of a registered client, each under its own id and software, and with a used `jti`. */
async function fill(bank: Bank, count: number): Promise<void> {
  const clients = redisAdapter(redis, { prefix: bank.prefix })('Client');
  const model = await clients.find(String(accounts.get(bank)?.[0]?.clientId));
  const before = await redisBytes();
  for (let done = 0; done < count; done += 200) {
    const ids = Array.from({ length: 200 }, () => randomUUID());
    await Promise.all(ids.map((id) => clients.upsert(id, { ...model, client_id: id, software_id: id.slice(0, 22) })));
    await Promise.all(ids.map((id) => redis.set(`${bank.prefix}{clients}:jti:${id.padEnd(43, '-')}`, 1, 'EX', 3600)));
  }
  const perClient = ((await redisBytes()) - before) / count;
  console.log(
    `\nRedis memory: ${perClient.toFixed(0)} bytes a client, with a statement of ${String(model?.software_statement).length} bytes`,
  );
}

if (wants('registration') || wants('tokens')) {
  const banks = await Promise.all([startBank('stock:', true), startBank('plugin:')]);
  if (wants('registration')) {
    for (const count of [FEW, ACTIVE]) {
      const prepare = async (bank: Bank): Promise<Call[]> =>
        (await Promise.all(Array.from({ length: ACTIVE / count }, () => each(registration, count)(bank)))).flat();
      const [stock, plugin] = await compare(`Registration, by ${count} TPPs`, banks, prepare);
      console.log(`  requests per CPU second: ${times(stock.cpuMs / plugin.cpuMs)} stock`);
    }
  }
  if (wants('tokens')) {
    for (const bank of banks) await run(bank, registration);
    const [stock, plugin] = await compare('private_key_jwt tokens', banks, each(token));
    console.log(`  requests per CPU second: ${times(stock.cpuMs / plugin.cpuMs)} stock`);
    keystores.delayMs = 30;
    const [slow, cached] = await compare('The same, with keystores that answer in 30 ms', banks, each(token));
    console.log(`  p50: ${times(slow.p50 / cached.p50)} lower`);
    keystores.delayMs = 0;
  }
}

if (wants('scale')) {
  const banks = await Promise.all([startBank('small:'), startBank('large:')]);
  // Ten clients to a TPP, so that the memory figure is not mostly that of a thousand open TLS connections.
  const few = tpps.slice(0, ACTIVE / 10);
  for (const bank of banks) {
    accounts.set(bank, Array.from({ length: 10 }, () => few.map((tpp) => ({ tpp }))).flat());
    await run(bank, registration);
  }
  await fill(banks[1], STORED - ACTIVE);
  async function renewed(bank: Bank): Promise<Call[]> {
    await run(bank, registration, 500);
    await run(bank, token, 500);
    return each(deletion, 500)(bank);
  }
  for (const [name, prepare] of Object.entries({
    Token: each(token),
    Read: each(read),
    'One page of the list': each(listing, 200),
    Delete: renewed,
  })) {
    const [small, large] = await compare(`${name}, at ${ACTIVE} and at ${STORED} stored clients`, banks, prepare);
    console.log(`  large against small: ${times(large.cpuMs / small.cpuMs)} CPU, ${times(large.p50 / small.p50)} p50`);
  }
  console.log(`\nThe large provider's resident memory: ${((await banks[1].usage()).rss / 1e6).toFixed(0)} MB`);
}
process.exit();
