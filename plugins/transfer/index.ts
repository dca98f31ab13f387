import type { Transfer } from '../../src/applications/transfer/api.ts';
import { exportRecords } from '../../src/applications/transfer/export.ts';
import { importRecords } from '../../src/applications/transfer/import.ts';
import type { ClientRules } from '../../src/applications/transfer/restore.ts';
import type { Installation } from '../installation/installation.ts';
import { validateClient } from './validate.ts';

/** The installation, with the provider's own validation of a client. */
export function withValidation(bank: Installation): Installation & ClientRules {
  return { ...bank, validate: (metadata) => validateClient(bank.provider, metadata) };
}

export function createTransfer(current: () => Installation): Transfer {
  return {
    async *export() {
      yield* exportRecords(current());
    },
    async import(records, options) {
      return importRecords(withValidation(current()), records, options);
    },
  };
}
