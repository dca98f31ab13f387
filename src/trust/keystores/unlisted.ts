import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { KeyValues } from '../../storage/contract.ts';
import { KEPT_FOR, ranked } from '../sources/shared.ts';

function keyOf(url: string, thumbprint: string): string {
  return `unlisted:${hash('sha256', `${url} ${thumbprint}`, 'base64url')}`;
}

/**
 * The certificates that have been refused as unlisted. A copy of a keystore cannot show that by itself: it also lacks
 * what was added after its fetch. Each has the `iat` of the latest token that was stopped, or 0. Never rejects.
 */
export class Unlisted {
  readonly #values: KeyValues | undefined;
  readonly #known = new LRUCache<string, number>({ max: 20_000 });

  constructor(values: KeyValues | undefined) {
    this.#values = values;
  }

  note(url: string, thumbprint: string, iat = 0): void {
    const key = keyOf(url, thumbprint);
    if (this.#knows(key, iat)) return;
    this.#known.set(key, iat);
    this.#values?.advance(key, ranked(iat), KEPT_FOR).catch(() => {});
  }

  async has(url: string, thumbprint: string, iat = 0): Promise<boolean> {
    const key = keyOf(url, thumbprint);
    return this.#knows(key, iat) || Number(await this.#values?.get(key).catch(() => undefined)) >= iat;
  }

  #knows(key: string, iat: number): boolean {
    return (this.#known.get(key) ?? -1) >= iat;
  }
}
