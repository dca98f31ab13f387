import { ownStore } from '../../src/storage/adapter.ts';
import type { OptionsFile } from '../options/file.ts';

/**
 * The bank's adapters whose stores have never been used, each with a message that says so. Call this before anything
 * else, since any other call sets a store up.
 */
export async function unusedStores({ options, configuration }: OptionsFile): Promise<Map<unknown, string>> {
  const unused = new Map<unknown, string>();
  for (const adapter of new Set([options.store, configuration?.adapter])) {
    const absence = await ownStore(adapter)?.absence?.();
    if (absence) unused.set(adapter, absence);
  }
  return unused;
}
