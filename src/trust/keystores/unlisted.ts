import { hash } from 'node:crypto';
import { lruCache } from '../../cache.ts';
import { KEPT_FOR, type SharedAnswers } from '../sources/shared.ts';

function keyOf(url: string, thumbprint: string): string {
  return `unlisted:${hash('sha256', `${url} ${thumbprint}`, 'base64url')}`;
}

/**
 * Remembers which certificates were refused as unlisted, so that they stay refused in an outage. A stale keystore
 * cannot show that, as it also lacks certificates that were added later. Callers ask only about a certificate that the
 * last copy lacks, so entries are never removed. No method rejects.
 */
export class Unlisted {
  readonly #shared: SharedAnswers | undefined;
  readonly #known = lruCache<true>(20_000);

  constructor(shared: SharedAnswers | undefined) {
    this.#shared = shared;
  }

  note(url: string, thumbprint: string): void {
    const key = keyOf(url, thumbprint);
    if (this.#known.get(key)) return;
    this.#known.set(key, true);
    const shared = this.#shared;
    if (!shared) return;
    const sync = (): Promise<boolean> =>
      shared.values.set(key, '1', KEPT_FOR).then(
        () => true,
        () => false,
      );
    shared.write({ sync });
  }

  async has(url: string, thumbprint: string): Promise<boolean> {
    const key = keyOf(url, thumbprint);
    return this.#known.has(key) || (await this.#shared?.values.get(key).catch(() => undefined)) !== undefined;
  }
}
