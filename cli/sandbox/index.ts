import { once } from 'node:events';
import { type SandboxDirectory, startSandboxDirectory } from '../../src/testing/index.ts';
import { readArguments, UsageError } from '../usage.ts';
import { type Bank, startBank } from './bank.ts';
import { discover } from './calls.ts';
import { startConsole } from './console.ts';
import { saveFiles } from './files.ts';
import { chooseStore } from './store.ts';
import { walk } from './walk.ts';

/** So that the console has something to show. The first is suspended. */
const EXAMPLES = [
  { software_client_name: 'Example Loan Check', org_name: 'Example Lending Ltd', software_roles: ['AISP'] },
  { software_client_name: 'Example Card Funds', org_name: 'Example Cards plc', software_roles: ['CBPII'] },
  { software_client_name: 'Example Checkout', org_name: 'Example Payments Ltd', software_roles: ['PISP'] },
  { software_client_name: 'Example Bookkeeping', org_name: 'Example Ledgers LLP', software_roles: ['AISP', 'PISP'] },
];

async function registerExamples(directory: SandboxDirectory, { issuer, dcr }: Bank): Promise<void> {
  const tpps = await Promise.all(EXAMPLES.map((claims) => directory.enrol({ claims })));
  for (const tpp of tpps) {
    const client = await (await discover(tpp, issuer)).register();
    if (tpp === tpps[0]) await dcr.applications.suspend(String(client.client_id));
  }
}

export async function sandbox(args: string[]): Promise<number> {
  const { values } = readArguments({
    args,
    options: { once: { type: 'boolean' }, port: { type: 'string', default: '0' } },
  });
  if (!/^\d{1,5}$/.test(values.port) || Number(values.port) > 65_535)
    throw new UsageError(`--port is '${values.port}'; use 0 to 65535`);

  const store = await chooseStore(process.env);
  const directory = await startSandboxDirectory();
  const [tpp, bank] = await Promise.all([directory.enrol(), startBank(directory, Number(values.port), store.adapter)]);
  console.log(`\nA sandbox bank is at ${bank.issuer}, with its clients in ${store.name}. A TPP calls it:\n`);
  try {
    if (!(await walk(directory, tpp, bank.issuer))) return 1;
    if (values.once) return 0;

    await registerExamples(directory, bank);
    console.log(`\n${await saveFiles(directory, tpp, bank)}`);
    console.log(`\nThe bank's console: ${await startConsole(bank.dcr)}\n\nPress Ctrl+C to stop.`);
    await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
    return 0;
  } finally {
    await bank.dcr.close();
  }
}
