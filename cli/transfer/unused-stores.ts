import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import type { OptionsFile } from '../options/file.ts';

/** Each adapter of the bank whose store has never been used, with the words for that. Any other call would set it up. */
export async function unusedStores({ options, configuration }: OptionsFile): Promise<Map<unknown, string>> {
  const unused = new Map<unknown, string>();
  for (const adapter of new Set([options.store, configuration?.adapter])) {
    const absence = await ownStore(adapter)?.absence?.();
    if (absence) unused.set(adapter, absence);
  }
  return unused;
}

/** For a dry run, which must not set a store up. An empty one in memory gives the same answers. */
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
