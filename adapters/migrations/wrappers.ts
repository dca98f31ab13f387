import { randomUUID } from 'node:crypto';
import { isTpp, type Payload, type Tpp } from '../../src/domain/client.ts';
import { type AdapterSource, makeAdapter, ownStore, watchAdapters } from '../../src/storage/adapter.ts';
import type { Adapter, Store } from '../../src/storage/contract.ts';
import { HASHED, recordKey } from '../../src/storage/model-adapter.ts';
import { messageOf, shown } from '../../src/text.ts';
import { awaitHook } from '../../src/time.ts';
import type { OldClient } from './format-1.ts';

const OTHER_MODELS = ['DeviceCode', 'Grant', 'Interaction', 'PushedAuthorizationRequest', 'ReplayDetection', 'Session'];
/** A host's adapter may refuse a model that its provider does not use. Every provider uses these. */
const ESSENTIAL = ['Client', 'AccessToken'];
const WRITES = ['set', 'claim', 'hold', 'swap', 'advance', 'delete'];

/**
 * Runs a look-up of the host's. Any store of ours that it reaches goes into `seen`, and is neither read nor written:
 * `answer` gives the value of each key.
 */
async function answering<T>(
  answer: (key: string) => string | undefined,
  lookUp: () => Promise<T>,
  seen = new Set<Store>(),
): Promise<T> {
  const restorers: (() => void)[] = [];
  function replace(target: object, name: string, call: unknown): void {
    const original = Reflect.get(target, name);
    restorers.unshift(() => Reflect.set(target, name, original));
    Reflect.set(target, name, call);
  }
  watchAdapters((store) => {
    seen.add(store);
    replace(store.values, 'get', async (key: string) => (store.isVolatile ? undefined : answer(key)));
    for (const name of WRITES) replace(store.values, name, async () => {});
    replace(store, 'refuseStranded', undefined);
  });
  try {
    return await awaitHook("the provider's adapter", lookUp());
  } finally {
    watchAdapters(undefined);
    for (const restore of restorers) restore();
  }
}

/** What the wrapper finds for `id` where `old` is the only record, and whether it asked for that record at all. */
async function findIn(clients: Adapter, id: string, old: OldClient): Promise<{ found?: Payload; wasAsked: boolean }> {
  let wasAsked = false;
  function answer(key: string): string | undefined {
    if (key !== recordKey('Client', old.id)) return undefined;
    wasAsked = true;
    return old.json;
  }
  const found = await answering(answer, async () => clients.find(id));
  return { found, wasAsked };
}

/** A client that is plainly a TPP may still have encrypted fields, and ciphertext must not be taken for them. */
async function openTpp(clients: Adapter, old: OldClient, stored: Tpp): Promise<Tpp> {
  const refusal = (fault: string): Error =>
    new Error(
      `the provider's Client adapter cannot read the TPP ${shown(stored.client_id)}: ${fault}. ` +
        'Make its find decrypt that client, or give it unchanged if it is not encrypted',
    );
  const { found, wasAsked } = await findIn(clients, stored.client_id, old).catch((error) =>
    Promise.reject(refusal(messageOf(error))),
  );
  if (!isTpp(found)) {
    if (wasAsked) throw refusal('it gives no TPP');
    return stored;
  }
  if (/[^ -~]/.test(String(found.client_secret))) throw refusal('it gives a secret that is not text');
  return found;
}

/**
 * One of the host's clients, or one that is encrypted whole. A wrapper that hashes ids is first handed the record under
 * any id, to learn the real one.
 */
async function openOther(clients: Adapter, old: OldClient): Promise<Payload | undefined> {
  const { found } = await findIn(clients, old.id, old);
  if (found) return found;
  const guess = await answering(
    () => old.json,
    async () => clients.find(randomUUID()),
  );
  const check = guess && (await findIn(clients, String(guess.client_id), old));
  return check?.wasAsked ? check.found : undefined;
}

/** The provider's adapter, which may be one of ours, wrap some, or be the host's own. */
export class Wrappers {
  /** The models that each store of ours serves. */
  readonly models = new Map<Store, Set<string>>();
  /** Clients that the wrapper failed on. They stay in the adapter, and a TPP among them moves at its first look-up. */
  readonly unread = new Set<string>();
  /** Absent where the `Client` adapter is ours, unwrapped. */
  #clients: Adapter | undefined;

  static async of(source: AdapterSource): Promise<Wrappers> {
    const wrappers = new Wrappers();
    for (const model of ['Client', ...HASHED, ...OTHER_MODELS]) {
      await wrappers.#examine(source, model).catch((error) => {
        if (ESSENTIAL.includes(model)) throw new Error(`the provider's ${model} adapter fails: ${messageOf(error)}`);
      });
    }
    return wrappers;
  }

  async #examine(source: AdapterSource, model: string): Promise<void> {
    const seen = new Set<Store>();
    const lookUp = async (): Promise<void> => {
      const adapter = makeAdapter(source, model);
      if (model === 'Client' && !ownStore(adapter)) this.#clients = adapter;
      // A new id, which no cache knows. A UUID is valid whatever type the host's id column has.
      await adapter.find(randomUUID());
    };
    await answering(() => undefined, lookUp, seen).catch((error) => seen.size > 0 || Promise.reject(error));
    for (const store of seen) this.models.set(store, new Set([model, ...(this.models.get(store) ?? [])]));
  }

  /** Has the wrapper decrypt a stored client, and gives it if it is a TPP. */
  async open(old: OldClient): Promise<Tpp | undefined> {
    const [stored, clients]: [Payload, Adapter | undefined] = [JSON.parse(old.json), this.#clients];
    if (isTpp(stored)) return clients ? openTpp(clients, old, stored) : stored;
    const opened = clients ? await openOther(clients, old).catch(() => undefined) : stored;
    if (!opened) this.unread.add(old.id);
    return isTpp(opened) ? opened : undefined;
  }
}
