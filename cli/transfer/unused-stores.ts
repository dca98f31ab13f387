import { memoryAdapter } from '../../adapters/memory/index.ts';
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

/** Swaps each unused store for an empty one in memory, because a dry run must not set a store up. */
export function withStandIns(bank: OptionsFile, unused: Map<unknown, string>): OptionsFile {
  const { options, configuration } = bank;
  const standIns = new Map([...unused.keys()].map((adapter) => [adapter, memoryAdapter()]));
  return {
    ...bank,
    options: { ...options, store: standIns.get(options.store) ?? options.store },
    configuration: configuration && {
      ...configuration,
      adapter: standIns.get(configuration.adapter) ?? configuration.adapter,
    },
  };
}
