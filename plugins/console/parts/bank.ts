import type { Applications } from '../../../src/applications/api.ts';
import type { History } from '../../../src/applications/history/api.ts';

/** What the console uses of the result of `openBankingDcr`. */
export interface Bank {
  applications: Applications;
  history: History;
}
