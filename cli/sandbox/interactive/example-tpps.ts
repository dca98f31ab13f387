import type { SandboxDirectory } from '../../../src/testing/index.ts';
import type { Bank } from '../bank.ts';
import { discover } from '../calls.ts';

/** TPPs that give the console something to show. The first is suspended. */
const EXAMPLES = [
  { software_client_name: 'Example Loan Check', org_name: 'Example Lending Ltd', software_roles: ['AISP'] },
  { software_client_name: 'Example Card Funds', org_name: 'Example Cards plc', software_roles: ['CBPII'] },
  { software_client_name: 'Example Checkout', org_name: 'Example Payments Ltd', software_roles: ['PISP'] },
  { software_client_name: 'Example Bookkeeping', org_name: 'Example Ledgers LLP', software_roles: ['AISP', 'PISP'] },
];

export async function registerExamples(directory: SandboxDirectory, { issuer, dcr }: Bank): Promise<void> {
  const tpps = await Promise.all(EXAMPLES.map((claims) => directory.enrol({ claims })));
  for (const tpp of tpps) {
    const client = await (await discover(tpp, issuer)).register();
    if (tpp === tpps[0]) await dcr.applications.suspend(String(client.client_id));
  }
}
