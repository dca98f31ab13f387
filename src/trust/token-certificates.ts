import { lastUsed } from '../cache.ts';
import type { Adapter, KeyValues } from '../storage/contract.ts';
import { putReplay, reaching } from '../storage/host-registry.ts';
import { Replayed } from '../storage/records.ts';
import { epoch } from '../time.ts';
import { parseCertificate } from './certificates/certificate.ts';
import type { Chain } from './certificates/chain.ts';

type ChainStore = Pick<KeyValues, 'get'> & { set(key: string, value: string, ttl: number): Promise<void> };

/** A chain is written again after this long, in case the store has dropped it. */
const REWRITE_MS = 3_600_000;
/** A token may outlive its certificate, so a chain is kept for a year more. */
const YEAR = 365 * 86_400;
const LONGEST_TTL = 4 * YEAR;

/**
 * Keeps chains in the host's adapter, which stores only the provider's models. They are saved as `ReplayDetection`
 * records, which nothing else reads.
 */
export function amongReplays(replays: Adapter): ChainStore {
  async function get(key: string): Promise<string | undefined> {
    const chain = (await replays.find(key))?.chain;
    return typeof chain === 'string' ? chain : undefined;
  }
  return {
    get,
    async set(key, chain, ttl) {
      await putReplay(replays, key, ttl, { chain }).catch(
        // An adapter may refuse to write a replay record twice.
        async (error) => error instanceof Replayed || (await get(key)) || Promise.reject(error),
      );
    },
  };
}

async function read(store: ChainStore, thumbprint: string): Promise<Chain | undefined> {
  const text = await store.get(`certificate:${thumbprint}`);
  const [leaf, ...issuers] = text?.split(',').map((der) => parseCertificate(Buffer.from(der, 'base64'))) ?? [];
  return leaf && [leaf, ...issuers];
}

/**
 * Stores the chain that an access token is bound to. The token holds only a thumbprint, and a revocation check needs
 * the certificate and its issuer.
 */
export class TokenCertificates {
  readonly #stores: readonly [ChainStore, ...ChainStore[]];
  readonly #chains = lastUsed<Chain>(4000);
  readonly #written = lastUsed<true>(20_000, REWRITE_MS);

  /**
   * Chains are written to the first store. The others are only read: they have chains from before the option `store`
   * was set.
   */
  constructor(...stores: [ChainStore, ...ChainStore[]]) {
    this.#stores = stores;
  }

  /** Returns no promise if the chain was written recently, which keeps a token request cheap. */
  keep(chain: Chain): Promise<void> | undefined {
    const [{ thumbprint, notAfter }] = chain;
    if (this.#written.has(thumbprint)) return undefined;
    const text = chain.map(({ x509 }) => x509.raw.toString('base64')).join(',');
    return reaching(async () => {
      await this.#stores[0].set(`certificate:${thumbprint}`, text, Math.min(notAfter - epoch() + YEAR, LONGEST_TTL));
      this.#written.set(thumbprint, true);
      this.#chains.set(thumbprint, chain);
    });
  }

  /** Never rejects: an outage of the store must not invalidate a token. */
  async find(thumbprint: string): Promise<Chain | undefined> {
    const held = this.#chains.get(thumbprint);
    if (held) return held;
    for (const store of this.#stores) {
      const chain = await read(store, thumbprint).catch(() => undefined);
      if (!chain) continue;
      this.#chains.set(thumbprint, chain);
      return chain;
    }
    return undefined;
  }
}
