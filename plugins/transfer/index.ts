import type { Transfer } from '../../src/applications/transfer/api.ts';
import { exportRecords } from '../../src/applications/transfer/export.ts';
import { importRecords } from '../../src/applications/transfer/import.ts';
import type { ClientRules } from '../../src/applications/transfer/restore.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import type { Index } from '../../src/storage/contract.ts';
import type { Installation } from '../installation/installation.ts';
import { validateClient } from './validate.ts';

/** The index of TPPs from before the bank had a `store`. It exists only if the provider's adapter is one of ours. */
export function earlierIndex({ store, adapters }: Installation): Index | undefined {
  const inAdapter = ownStore(adapters('Client'));
  return inAdapter === store ? undefined : inAdapter?.registry.index;
}

/** The installation, with the provider's own validation of a client. */
export function withValidation(bank: Installation): Installation & ClientRules {
  return { ...bank, validate: (metadata) => validateClient(bank.provider, metadata) };
}

export function createTransfer(current: () => Installation): Transfer {
  return {
    async *export() {
      const bank = current();
      yield* exportRecords(bank.registry, earlierIndex(bank));
    },
    async import(records, options) {
      return importRecords(withValidation(current()), records, options);
    },
  };
}
