import type { ConsentChange, ConsentTable } from '../../src/storage/contract.ts';
import { epoch } from '../../src/time.ts';

export function memoryConsents(): ConsentTable {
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
