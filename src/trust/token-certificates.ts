import { lruCache, READY_TPPS } from '../cache.ts';
import type { KeyValues } from '../storage/contract.ts';
import { epoch } from '../time.ts';
import { parseCertificate } from './certificates/certificate.ts';
import type { Chain } from './certificates/chain.ts';

type Readable = Pick<KeyValues, 'get'>;

/** A chain is written again after this long, in case the store has dropped it. */
const REWRITE_MS = 3_600_000;
/** A token may outlive its certificate, so a chain is kept for a year more. */
const YEAR = 365 * 86_400;
const LONGEST_TTL = 4 * YEAR;

async function read(store: Readable, thumbprint: string): Promise<Chain | undefined> {
  const text = await store.get(`certificate:${thumbprint}`);
  const [leaf, ...issuers] = text?.split(',').map((der) => parseCertificate(Buffer.from(der, 'base64'))) ?? [];
  return leaf && [leaf, ...issuers];
}

/**
 * Stores the chain that an access token is bound to. The token holds only a thumbprint, and the checks of revocation
 * and of the trust anchors need the certificate and its issuers.
 */
export class TokenCertificates {
  readonly #stores: readonly [KeyValues, ...Readable[]];
  readonly #chains = lruCache<Chain>(READY_TPPS);
  readonly #written = lruCache<true>(20_000, REWRITE_MS);

  /** `leftovers` is only read. It has the chains that an earlier release kept in the provider's adapter. */
  constructor(store: KeyValues, leftovers?: Readable) {
    this.#stores = leftovers ? [store, leftovers] : [store];
  }

  /** Returns no promise if the chain was written recently, which keeps a token request cheap. */
  keep(chain: Chain): Promise<void> | undefined {
    const [{ thumbprint, notAfter }] = chain;
    if (this.#written.has(thumbprint)) return undefined;
    const text = chain.map(({ x509 }) => x509.raw.toString('base64')).join(',');
    const ttl = Math.min(notAfter - epoch() + YEAR, LONGEST_TTL);
    return this.#stores[0].set(`certificate:${thumbprint}`, text, ttl).then(() => {
      this.#written.set(thumbprint, true);
      this.#chains.set(thumbprint, chain);
    });
  }

  /** Makes this instance read the chain from the store again, and write it again at the next token. */
  forget(thumbprint: string): void {
    this.#chains.delete(thumbprint);
    this.#written.delete(thumbprint);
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
