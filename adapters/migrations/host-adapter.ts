import { hash } from 'node:crypto';
import { MAX_AGE } from '../../src/checks/claims.ts';
import { isTpp, MARKER, type Tpp } from '../../src/domain/client.ts';
import { keepsChanging } from '../../src/registration/commit.ts';
import { warn } from '../../src/start-up.ts';
import type { AdapterFactory, Conditions, Store } from '../../src/storage/contract.ts';
import { reaching } from '../../src/storage/failures.ts';
import { newRevision, rewrite } from '../../src/storage/rewrite.ts';
import { type JsonObject, messageOf, shown, textOf } from '../../src/text.ts';
import { CENTURY, CLOCK_SKEW, epoch } from '../../src/time.ts';

/** The key that a client's move uses up in the same write, so that the client is moved only once. */
function moveOf({ client_id: id }: Tpp): Conditions['once'] {
  return { key: `moved:${hash('sha256', id, 'base64url')}`, ttl: CENTURY };
}

/**
 * What 0.1 and 0.2 left in the provider's adapter when they ran without the option `store`: TPPs' clients, and, as
 * `ReplayDetection` records, used `jti`s and the chains that tokens are bound to. An adapter cannot be listed, so each
 * is dealt with when it is asked for.
 */
export class Leftovers {
  readonly #adapters: AdapterFactory;
  readonly #store: Store;
  readonly #startedAt = epoch();
  #hasWarned = false;

  constructor(adapters: AdapterFactory, store: Store) {
    this.#adapters = adapters;
    this.#store = store;
  }

  /**
   * Moves a TPP's client from the adapter into the store. Gives false if the next look-up must try again. A client that
   * the store already has is kept as the store has it.
   *
   * `isOurs` says that the adapter is one of this package's, or wraps one. Nothing is taken from such an adapter, because
   * it may also hold the client's suspension.
   */
  async move(copy: Tpp, isOurs: boolean): Promise<boolean> {
    const { registry } = this.#store;
    const stored = (await registry.find(copy.client_id))?.payload;
    // A move and an import both give a new revision. With the same one, the adapter has read the store's own record.
    if (isTpp(stored)) return isOurs || stored[MARKER].revision === copy[MARKER].revision || this.#remove(copy);
    if (stored || isOurs) {
      this.#warn(
        `the provider's adapter has the TPP ${shown(copy.client_id)}, which the store lacks and does not serve. See CHANGELOG.md`,
      );
      return false;
    }
    const client = { ...copy, [MARKER]: { ...copy[MARKER], revision: newRevision() } };
    const outcome = await registry.write(client, { once: moveOf(copy), evenIfSuspended: true });
    return (outcome === 'written' || outcome === 'replayed') && this.#remove(copy);
  }

  /** Call this before a deletion. Otherwise a copy in the adapter, its backup or its cache would be moved in again. */
  async forbidMove(client: Tpp): Promise<void> {
    const conditions = { once: moveOf(client), evenIfSuspended: true };
    const { outcome } = await rewrite(this.#store.registry, client, (current) => current, conditions);
    if (outcome === 'changed') throw keepsChanging();
  }

  /** Whether a registration or an update used this key. */
  async isUsed(key: string): Promise<boolean> {
    return Boolean(await reaching(() => this.#adapters('ReplayDetection').find(key)));
  }

  /** Whether a client assertion is old enough to have been used before this instance started. */
  mayHaveUsed({ iat, exp }: JsonObject): boolean {
    const signedAt = typeof iat === 'number' ? iat : Number(exp) - MAX_AGE;
    return signedAt <= this.#startedAt + CLOCK_SKEW;
  }

  /** A certificate's chain, by the key that the store has for it. */
  async get(key: string): Promise<string | undefined> {
    return textOf((await this.#adapters('ReplayDetection').find(key))?.chain);
  }

  /** The store serves the client by now, so a failure here fails no call. */
  async #remove({ client_id: id, [MARKER]: { environment } }: Tpp): Promise<boolean> {
    // A store in memory must not hold the only copy of a real TPP.
    if (this.#store.isVolatile && environment === 'production') return true;
    try {
      await this.#adapters('Client').destroy(id);
      return true;
    } catch (error) {
      this.#warn(`the TPP ${shown(id)} is in the store, but your adapter did not remove its copy: ${messageOf(error)}`);
      return false;
    }
  }

  #warn(message: string): void {
    if (!this.#hasWarned) warn(message);
    this.#hasWarned = true;
  }
}
