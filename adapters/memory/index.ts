import { adapterFactory } from '../../src/storage/adapter.ts';
import type { AdapterFactory } from '../../src/storage/contract.ts';
import { memoryConsents } from './consents.ts';
import { MemoryEvents } from './events.ts';
import { MemoryRegistry } from './registry.ts';
import { MemoryValues } from './values.ts';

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
