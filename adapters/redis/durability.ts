import type { Cluster, Redis } from 'ioredis';
import type { HealthCheck } from '../../src/storage/contract.ts';
import { setUpFaults } from '../../src/storage/failures.ts';
import { messageOf, printable } from '../../src/text.ts';
import { finishesWithin } from '../../src/time.ts';
import { isLasting } from './errors.ts';

/** How long a call waits for a check, once one has passed. A master that goes down later must not stop the rest of a cluster. */
const WAIT_MS = 200;

const OR_SKIP =
  'If your Redis service keeps every write by other means, give redisAdapter the option skipDurabilityCheck';

function mastersOf(redis: Redis | Cluster): Redis[] {
  const masters = 'nodes' in redis ? redis.nodes('master') : [redis];
  if (masters.length === 0) throw new Error('no master of the cluster is known');
  return masters;
}

function fieldOf(info: string, name: string): string | undefined {
  const value = new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  return value && printable(value, 40);
}

function judgeEviction(info: string): HealthCheck {
  const [name, policy] = ['eviction', fieldOf(info, 'maxmemory_policy')];
  if (policy === 'noeviction') return { name, status: 'ok', detail: 'Redis evicts nothing' };
  const victims = policy?.startsWith('allkeys') ? 'clients' : 'the records that stop replays';
  const fault = policy
    ? `Redis has the maxmemory-policy ${policy}, so when it reaches its maxmemory it evicts ${victims}`
    : "Redis's INFO does not give its maxmemory-policy";
  // With no limit on its memory, it never evicts.
  const status = fieldOf(info, 'maxmemory') === '0' ? 'warning' : 'failed';
  return { name, status, detail: `${fault}. Set maxmemory-policy noeviction` };
}

function judgePersistence(info: string): HealthCheck {
  const [name, enabled] = ['persistence', fieldOf(info, 'aof_enabled')];
  if (enabled === '1') return { name, status: 'ok', detail: 'Redis keeps an append-only file' };
  const fault = enabled
    ? 'Redis has no append-only file, so a crash loses clients and brings revoked tokens back'
    : "Redis's INFO does not say whether it has an append-only file";
  return { name, status: 'failed', detail: `${fault}. Set appendonly yes and appendfsync always, or use Postgres` };
}

function worst(checks: HealthCheck[]): HealthCheck[] {
  const order = ['failed', 'warning', 'ok'];
  return checks.sort((one, other) => order.indexOf(one.status) - order.indexOf(other.status)).slice(0, 1);
}

/** Asks every master. It reads INFO, as managed Redis often refuses CONFIG. `failed` means that Redis may forget. */
async function judge(redis: Redis | Cluster): Promise<HealthCheck[]> {
  try {
    const infos = await Promise.all(mastersOf(redis).map((master) => master.info()));
    return [judgeEviction, judgePersistence].flatMap((each) => worst(infos.map(each)));
  } catch (error) {
    if (!isLasting(error) || /^(NOAUTH|WRONGPASS) /.test(messageOf(error))) throw error;
    const detail = `Redis's appendonly and maxmemory-policy cannot be read (${printable(messageOf(error), 200)}). Allow INFO`;
    return [{ name: 'persistence', status: 'failed', detail }];
  }
}

/** Whether Redis keeps what it is given. Once that is required, a Redis that may forget gets no command. */
export class Durability {
  readonly #isSkipped: boolean;
  #isRequired = false;
  #isConfirmed = false;
  readonly #notSetUp = setUpFaults();

  constructor(isSkipped: boolean) {
    this.#isSkipped = isSkipped;
  }

  /** Says whether it was not required before. */
  require(): boolean {
    const isNew = !this.#isRequired && !this.#isSkipped;
    this.#isRequired ||= isNew;
    return isNew;
  }

  /** Refuses if Redis may forget. A good answer stands until Redis gives a bad one. */
  async confirm(redis: Redis | Cluster): Promise<void> {
    if (!this.#isRequired) return;
    const asking = judge(redis).then((checks) => {
      const faults = checks.filter(({ status }) => status === 'failed').map(({ detail }) => detail);
      this.#isConfirmed = faults.length === 0;
      return faults;
    });
    if (this.#isConfirmed) await finishesWithin(asking, WAIT_MS).catch(() => {});
    const faults = this.#isConfirmed ? [] : await asking;
    if (faults.length === 0) return;
    throw this.#notSetUp(
      `A production bank does not run on a Redis that may forget. ${[...faults, OR_SKIP].join('. ')}`,
    );
  }

  /** For `health`. These are only warnings: where they matter, the store's own check fails. */
  async inspect(redis: Redis | Cluster): Promise<HealthCheck[]> {
    return (await judge(redis))
      .filter(({ name }) => !(this.#isSkipped && name === 'persistence'))
      .map((check) => (check.status === 'failed' ? { ...check, status: 'warning' } : check));
  }

  /** For `doctor`. A master that refuses CONFIG is passed over. */
  async inspectSyncing(redis: Redis | Cluster): Promise<HealthCheck[]> {
    if (this.#isSkipped) return [];
    const replies = await Promise.all(
      mastersOf(redis).map((master) => master.config('GET', 'appendfsync').catch(() => [])),
    );
    const lax = replies
      .map((reply) => Object.values(Object(reply)).at(-1))
      .find((value) => value && value !== 'always');
    if (!lax) return [];
    const detail = `Redis has appendfsync ${printable(String(lax), 40)}, so a crash of its machine can lose the last writes. Set appendfsync always`;
    return [{ name: 'appendfsync', status: 'warning', detail }];
  }
}
