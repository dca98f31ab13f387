import { MAX_AGE } from '../../src/checks/claims.ts';
import type { ConsentRecord } from '../../src/consents/record.ts';
import { MARKER, type Tpp } from '../../src/domain/client.ts';
import { warn } from '../../src/start-up.ts';
import { revised, storing } from '../../src/storage/changes.ts';
import type { Adapter, AdapterFactory, Store } from '../../src/storage/contract.ts';
import { reaching } from '../../src/storage/failures.ts';
import { type JsonObject, messageOf, shown, textOf } from '../../src/text.ts';
import { CLOCK_SKEW, epoch } from '../../src/time.ts';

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
   * Moves a TPP's client from the adapter into the store. Gives false if the adapter still has its copy. The write
   * replaces no revision, so a client that the store has, or has deleted, stays as it is there.
   */
  async move(copy: Tpp): Promise<boolean> {
    await this.#store.registry.write(storing(revised(copy), undefined));
    const { client_id: id, [MARKER]: marker } = copy;
    // A store in memory must not hold the only copy of a real TPP.
    if (this.#store.isVolatile && marker.environment === 'production') return true;
    try {
      await this.#adapters('Client').destroy(id);
      return true;
    } catch (error) {
      // The store serves the client by now, so this fails no call.
      if (!this.#hasWarned)
        warn(`the TPP ${shown(id)} is in the store, but your adapter did not remove its copy: ${messageOf(error)}`);
      this.#hasWarned = true;
      return false;
    }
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
}

const FIRST_GENERATION = '0'.repeat(15);

/**
 * What 0.2 left of a consent in the provider's `Grant` adapter. It had one grant, `ob.<key>.<generation>`, for all its
 * authorisations. Each revocation wrote a new generation to the record `ob.<key>`, and only that generation's grant
 * counted. An adapter cannot be listed, so this is asked about each consent that the store does not know.
 */
export function consentOf02(grants: Adapter, key: string): Promise<Partial<ConsentRecord>> {
  return reaching(async () => {
    const revoked = await grants.find(`ob.${key}`);
    const grantId = `ob.${key}.${revoked ? revoked.generation : FIRST_GENERATION}`;
    const grant = await grants.find(grantId);
    const revocations = revoked ? 1 : 0;
    if (!grant) return { revocations };
    const { id, longLived } = Object(Object(grant.openid).consent);
    return {
      consentId: String(id),
      clientId: textOf(grant.clientId),
      accountId: textOf(grant.accountId),
      longLived: longLived === true,
      authorisations: [{ grantId, endsAt: Number(grant.exp) }],
      revocations,
    };
  });
}
