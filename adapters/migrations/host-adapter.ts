import { hash } from 'node:crypto';
import { MAX_AGE } from '../../src/checks/claims.ts';
import { isTpp, MARKER, type Tpp } from '../../src/domain/client.ts';
import { warn } from '../../src/start-up.ts';
import type { AdapterFactory, Registry } from '../../src/storage/contract.ts';
import { reaching } from '../../src/storage/failures.ts';
import { newRevision } from '../../src/storage/rewrite.ts';
import { type JsonObject, messageOf, shown, textOf } from '../../src/text.ts';
import { CLOCK_SKEW, epoch } from '../../src/time.ts';

const CENTURY = 100 * 365 * 86_400;

/**
 * What 0.1 and 0.2 left in the provider's adapter when they ran without the option `store`: TPPs' clients, and, as
 * `ReplayDetection` records, used `jti`s and the chains that tokens are bound to. An adapter cannot be listed, so each
 * is dealt with when it is asked for.
 */
export class Leftovers {
  readonly #adapters: AdapterFactory;
  readonly #registry: Registry;
  readonly #startedAt = epoch();
  #hasWarned = false;

  constructor(adapters: AdapterFactory, registry: Registry) {
    this.#adapters = adapters;
    this.#registry = registry;
  }

  /**
   * Moves a TPP's client from the adapter into the store. Gives false if the next look-up must try again. A client that
   * the store already has is kept as the store has it.
   *
   * `isOurs` says that the adapter is one of this package's, or wraps one. Nothing is taken from such an adapter, because
   * it may also hold the client's suspension.
   */
  async move(copy: Tpp, isOurs: boolean): Promise<boolean> {
    const id = copy.client_id;
    const stored = (await this.#registry.find(id))?.payload;
    // A move and an import both give a new revision. With the same one, the adapter has read the store's own record.
    if (isTpp(stored) && stored[MARKER].revision === copy[MARKER].revision) return true;
    if (!isTpp(stored) && (stored || isOurs)) {
      this.#warn(
        `the provider's adapter has the TPP ${shown(id)}, which the store lacks and does not serve. See CHANGELOG.md`,
      );
      return false;
    }

    // The write uses up this key, so a copy that outlives the client's deletion is never moved again.
    const once = { key: `moved:${hash('sha256', id, 'base64url')}`, ttl: CENTURY };
    const client = stored ?? { ...copy, [MARKER]: { ...copy[MARKER], revision: newRevision() } };
    const replaces = stored?.[MARKER].revision;
    const outcome = await this.#registry.write(client, { replaces, once, evenIfSuspended: true });
    return (outcome === 'written' || outcome === 'replayed') && (isOurs || this.#remove(id));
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
  async #remove(id: string): Promise<boolean> {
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
