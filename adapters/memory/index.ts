import { adapterFactory } from '../../src/storage/adapter.ts';
import type { AdapterFactory, ConsentChange, ConsentTable } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';
import { MemoryEvents } from './events.ts';
import { MemoryRegistry } from './registry.ts';
import { MemoryValues } from './values.ts';

function memoryConsents(): ConsentTable {
  const rows = new Map<string, ConsentChange>();

  function live(key: string): ConsentChange | undefined {
    if ((rows.get(key)?.keptUntil ?? Infinity) <= epoch()) rows.delete(key);
    return rows.get(key);
  }

  return {
    find: async (key) => live(key)?.json,
    async write(change) {
      const stored = live(change.key)?.revision;
      if (stored === change.revision) return 'written';
      if (stored !== change.replaces) return 'changed';
      rows.set(change.key, change);
      return 'written';
    },
    async *all() {
      for (const [key, { json }] of rows) if (live(key)) yield json;
    },
  };
}

/**
 * Keeps everything in this process, until it expires or the process ends. Nothing is evicted.
 *
 * @example
 * const dcr = openBankingDcr({ ...options, store: memoryAdapter() });
 */
export function memoryAdapter(): AdapterFactory {
  const [values, events] = [new MemoryValues(), new MemoryEvents()];
  const registry = new MemoryRegistry(values, events);
  return adapterFactory({ registry, consents: memoryConsents(), values, events, isVolatile: true });
}
