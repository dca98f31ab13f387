import { lastUsed } from '../cache.ts';
import type { Adapter, KeyValues } from '../storage/contract.ts';
import { putReplay, reaching } from '../storage/host-registry.ts';
import { Replayed } from '../storage/records.ts';
import { epoch } from '../time.ts';
import { parseCertificate } from './certificates/certificate.ts';
import type { Chain } from './certificates/chain.ts';

type Shelf = Pick<KeyValues, 'get'> & { set(key: string, value: string, ttl: number): Promise<void> };

/** A chain is written again after this long, in case the store has dropped it. */
const REWRITE_MS = 3_600_000;
/** A token may outlive its certificate, so a chain is kept for a year more. */
const YEAR = 365 * 86_400;
const LONGEST_TTL = 4 * YEAR;

/** A host's adapter has a place only for the provider's models. Of these, a replay record is read by nothing else. */
export function amongReplays(replays: Adapter): Shelf {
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

async function read(shelf: Shelf, thumbprint: string): Promise<Chain | undefined> {
  const text = await shelf.get(`certificate:${thumbprint}`);
  const [leaf, ...issuers] = text?.split(',').map((der) => parseCertificate(Buffer.from(der, 'base64'))) ?? [];
  return leaf && [leaf, ...issuers];
}

/** The chains that access tokens are bound to. A token holds only a thumbprint, and a CA cannot be asked about that. */
export class TokenCertificates {
  readonly #shelves: readonly [Shelf, ...Shelf[]];
  readonly #chains = lastUsed<Chain>(4000);
  readonly #written = lastUsed<true>(20_000, REWRITE_MS);

  /** Chains are written to the first shelf. The others have those from before the bank had a `store`. */
  constructor(...shelves: [Shelf, ...Shelf[]]) {
    this.#shelves = shelves;
  }

  /** Gives nothing to wait for where the store has the chain already. */
  keep(chain: Chain): Promise<void> | undefined {
    const [{ thumbprint, notAfter }] = chain;
    if (this.#written.has(thumbprint)) return undefined;
    const text = chain.map(({ x509 }) => x509.raw.toString('base64')).join(',');
    return reaching(async () => {
      await this.#shelves[0].set(`certificate:${thumbprint}`, text, Math.min(notAfter - epoch() + YEAR, LONGEST_TTL));
      this.#written.set(thumbprint, true);
      this.#chains.set(thumbprint, chain);
    });
  }

  /** Never rejects, as an outage ends no token. */
  async find(thumbprint: string): Promise<Chain | undefined> {
    const held = this.#chains.get(thumbprint);
    if (held) return held;
    for (const shelf of this.#shelves) {
      const chain = await read(shelf, thumbprint).catch(() => undefined);
      if (!chain) continue;
      this.#chains.set(thumbprint, chain);
      return chain;
    }
    return undefined;
  }
}
