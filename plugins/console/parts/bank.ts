import type { Applications, History } from '../../../src/applications/api.ts';

/** What the console uses of the result of `openBankingDcr`. */
export interface Bank {
  applications: Applications;
  history: History;
}
