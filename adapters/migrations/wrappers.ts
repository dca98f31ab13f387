import { isTpp, type Payload, type Tpp } from '../../src/domain/client.ts';
import { awaitHook } from '../../src/hook.ts';
import { type AdapterSource, makeAdapter, ownStore, watchAdapters } from '../../src/storage/adapter.ts';
import type { Adapter, Store } from '../../src/storage/contract.ts';
import { HASHED } from '../../src/storage/records.ts';
import { messageOf, shown } from '../../src/text.ts';
import type { OldClient } from './format-1.ts';

const OTHER_MODELS = ['DeviceCode', 'Grant', 'Interaction', 'PushedAuthorizationRequest', 'ReplayDetection', 'Session'];
/** A host's adapter may refuse a model that its provider does not use. Every provider uses these. */
const ESSENTIAL = ['Client', 'AccessToken'];
/** Nothing has this id. It is a UUID, so that it is valid whatever type the host's id column has. */
const NO_ID = '00000000-0000-4000-8000-000000000000';

/** Runs a look-up of the host's. Any store of ours that it reaches is not read, but answers `json`, and goes into `seen`. */
async function answering<T>(json: string | undefined, seen: Set<Store>, lookUp: () => Promise<T>): Promise<T> {
  const restorers: (() => void)[] = [];
  watchAdapters((store) => {
    const { values, refuseStranded } = store;
    const { get } = values;
    seen.add(store);
    values.get = async () => (store.isVolatile ? undefined : json);
    store.refuseStranded = undefined;
    restorers.unshift(() => {
      values.get = get;
      store.refuseStranded = refuseStranded;
    });
  });
  try {
    return await awaitHook("the provider's adapter", lookUp());
  } finally {
    watchAdapters(undefined);
    for (const restore of restorers) restore();
  }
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
    await answering(undefined, seen, () => {
      const adapter = makeAdapter(source, model);
      if (model === 'Client' && !ownStore(adapter)) this.#clients = adapter;
      return Promise.resolve(adapter.find(NO_ID));
    }).catch((error) => seen.size > 0 || Promise.reject(error));
    for (const store of seen) this.models.set(store, new Set([model, ...(this.models.get(store) ?? [])]));
  }

  /**
   * Has the wrapper decrypt a stored client, and gives it if it is a TPP. The record is handed to the wrapper whichever id
   * that asks for, since it may hash ids. As in 0.2, a TPP that the wrapper does not give is taken as it is stored.
   */
  async open({ id, json }: OldClient): Promise<Tpp | undefined> {
    const [stored, clients]: [Payload, Adapter | undefined] = [JSON.parse(json), this.#clients];
    try {
      const opened = clients && (await answering(json, new Set(), async () => clients.find(id)));
      if (isTpp(opened)) return opened;
    } catch (error) {
      // It may be older than the wrapper, or the wrapper's key may be out of reach. A secret must not be guessed at.
      if (isTpp(stored) && stored.client_secret !== undefined) {
        throw new Error(
          `the provider's Client adapter cannot read ${shown(id)}, whose secret may be encrypted: ${messageOf(error)}. ` +
            'Make its find decrypt that client, or give it unchanged if it is not encrypted',
        );
      }
      if (!isTpp(stored)) this.unread.add(id);
    }
    return isTpp(stored) ? stored : undefined;
  }
}
