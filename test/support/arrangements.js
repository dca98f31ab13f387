import { memoryAdapter } from '../../adapters/memory/index.ts';
import { hostAdapter } from './bank.js';

/** The two ways to keep a bank's data. Each call gives empty places, which any number of banks may then share. */
export const ARRANGEMENTS = {
  'our adapter alone': () => ({ config: { adapter: memoryAdapter() }, options: {} }),
  "a host's adapter with a store": () => ({ config: { adapter: hostAdapter() }, options: { store: memoryAdapter() } }),
};

/** What `startBank` takes: an arrangement's places, and more settings. */
export function within(places, { options, config } = {}) {
  return { options: { ...places.options, ...options }, config: { ...places.config, ...config } };
}
