import { unavailable } from '../refusal.ts';
import { isObject } from '../text.ts';
import { epoch } from '../time.ts';
import { isTpp, MARKER, type Payload, type Tpp } from './client.ts';
import type { Adapter, Conditions, Outcome, Registry } from './contract.ts';
import { takingTurns } from './turns.ts';

/** Turns a failure of the host's adapter into a 503, unless it is an error that the host means callers to see. */
export async function reaching<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw isObject(error) && error.expose === true ? error : unavailable("The bank's store cannot be reached", error);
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

  async function write(client: Tpp, { replaces, once }: Conditions): Promise<Outcome> {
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
    return 'written';
  }

  return {
    async find(clientId) {
      const payload = await reaching(() => clients.find(clientId));
      return payload ? { payload, suspended: false } : undefined;
    },
    write: (client, conditions) =>
      inTurn(conditions.once?.key, () => inTurn(client.client_id, () => reaching(() => write(client, conditions)))),
    isUsed: async (key) => Boolean(await reaching(() => replays.find(key))),
    remove: (clientId) =>
      inTurn(clientId, () =>
        reaching(async () => {
          const existed = Boolean(await clients.find(clientId));
          await clients.destroy(clientId);
          return existed;
        }),
      ),
  };
}
