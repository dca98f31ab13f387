import type { Witness } from '../domain/audit.ts';
import { isTpp, MARKER, type Payload, type Tpp } from '../domain/client.ts';
import { isObject } from '../text.ts';
import { epoch } from '../time.ts';
import type { Adapter, Conditions, Outcome, Registry } from './contract.ts';
import { storeError, unreachable } from './failures.ts';
import { takingTurns } from './turns.ts';

/** Node's codes for network errors. Only these show that the failure of a host's adapter is an outage. */
const CUT_OFF = /^(ECONN|EHOST|ENET|ENOTFOUND|EAI_AGAIN|EPIPE|ETIMEDOUT)/;

/** Turns a failure of the host's adapter into a 503, unless it is an error that the host means callers to see. */
export async function reaching<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const { expose, code } = isObject(error) ? error : { expose: false, code: '' };
    if (expose === true) throw error;
    throw CUT_OFF.test(String(code)) ? unreachable(error) : storeError(error);
  }
}

/** Writes a record of the plugin's own through a host's `ReplayDetection` adapter. */
export function putReplay(replays: Adapter, jti: string, ttl: number, fields?: Payload): Promise<void> {
  const iat = epoch();
  return replays.upsert(jti, { kind: 'ReplayDetection', jti, iat, exp: iat + ttl, ...fields }, ttl);
}

/**
 * A registry over the standard calls of a host's own adapter. Those have no index and no atomic write, so there is
 * no list, limit or suspension, and writes exclude each other only within this process.
 */
export function hostRegistry(clients: Pick<Adapter, 'find' | 'upsert' | 'destroy'>, replays: Adapter): Registry {
  const inTurn = takingTurns();

  /** An adapter with fixed columns would drop the marker, and the TPP would then pass for one of the host's clients. */
  async function store(client: Tpp): Promise<void> {
    await clients.upsert(client.client_id, client);
    const stored = await clients.find(client.client_id);
    if (!stored || isTpp(stored)) return;
    await clients.destroy(client.client_id);
    throw new Error(
      `oidc-provider-obie-dcr: the provider's Client adapter must keep every field, and it dropped ${MARKER}`,
    );
  }

  async function write(client: Tpp, { replaces, once }: Conditions, witness?: Witness): Promise<Outcome> {
    const stored = await clients.find(client.client_id);
    if (replaces === undefined) {
      if (stored) return 'taken';
    } else {
      if (!isTpp(stored)) return 'gone';
      if (stored[MARKER].revision !== replaces) return 'changed';
    }
    if (once) {
      if (await replays.find(once.key)) return 'replayed';
      await putReplay(replays, once.key, once.ttl);
    }
    try {
      await store(client);
    } catch (error) {
      // So that the TPP can send the same request again.
      if (once) await replays.destroy(once.key);
      throw error;
    }
    witness?.saw();
    return 'written';
  }

  return {
    async find(clientId) {
      const payload = await reaching(() => clients.find(clientId));
      return payload ? { payload, suspended: false } : undefined;
    },
    write: (client, conditions, witness) =>
      inTurn(conditions.once?.key, () =>
        inTurn(client.client_id, () => reaching(() => write(client, conditions, witness))),
      ),
    isUsed: async (key) => Boolean(await reaching(() => replays.find(key))),
    remove: (clientId, witness) =>
      inTurn(clientId, () =>
        reaching(async () => {
          const existed = Boolean(await clients.find(clientId));
          await clients.destroy(clientId);
          if (existed) witness?.saw();
          return existed;
        }),
      ),
  };
}
