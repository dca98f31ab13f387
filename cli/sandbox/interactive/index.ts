import { createServer } from 'node:http';
import Koa from 'koa';
import { applicationsConsole } from '../../../plugins/console/index.ts';
import type { OpenBankingDcr } from '../../../plugins/index.ts';
import type { SandboxDirectory, SandboxTpp } from '../../../src/testing/index.ts';
import { listen } from '../../../src/testing/listen.ts';
import type { SandboxBank } from '../bank/server.ts';
import { AUDIENCE } from '../bank/server.ts';
import { FOLDER, saveInFolder } from '../folder.ts';
import { portOf, type State } from '../state.ts';
import { discover } from '../tpp-calls.ts';
import { prepareCurl } from './curl.ts';

/** TPPs that give the console something to show. The first is suspended. */
const EXAMPLES = [
  { software_client_name: 'Example Loan Check', org_name: 'Example Lending Ltd', software_roles: ['AISP'] },
  { software_client_name: 'Example Card Funds', org_name: 'Example Cards plc', software_roles: ['CBPII'] },
  { software_client_name: 'Example Checkout', org_name: 'Example Payments Ltd', software_roles: ['PISP'] },
  { software_client_name: 'Example Bookkeeping', org_name: 'Example Ledgers LLP', software_roles: ['AISP', 'PISP'] },
];

async function registerExamples(directory: SandboxDirectory, { issuer, dcr }: SandboxBank): Promise<void> {
  const tpps = await Promise.all(EXAMPLES.map((claims) => directory.enrol({ claims })));
  for (const tpp of tpps) {
    const client = await (await discover(tpp, issuer)).register();
    if (tpp === tpps[0]) await dcr.applications.suspend(String(client.client_id));
  }
}

/** Saves what a TPP's own app needs, and gives the text that says so. */
async function saveTppFiles(directory: SandboxDirectory, tpp: SandboxTpp): Promise<string> {
  await saveInFolder({
    'ca.pem': directory.tls.ca,
    'transport.pem': tpp.transport.cert,
    'transport.key': tpp.transport.key,
    'signing.key': tpp.signing.key.export({ type: 'pkcs8', format: 'pem' }),
    'signing.kid': tpp.signing.kid,
    'statement.jwt': await tpp.statement(),
    'options.json': JSON.stringify({ audience: AUDIENCE, ...directory.options, trustAnchors: ['ca.pem'] }, null, 2),
  });
  return `Your own app can be the software ${tpp.softwareId}. Its files are in ${FOLDER}:

  ca.pem                         the CA to trust
  transport.pem, transport.key   for mutual TLS
  signing.key, signing.kid       for signing, as PS256
  statement.jwt                  the software statement`;
}

/** Starts the console and gives its link. Plain http spares the browser our CA, and the link's key keeps others out. */
async function startConsole(dcr: OpenBankingDcr, key: string, port: number): Promise<string> {
  const cookie = `sandbox-${key.slice(0, 6)}`;
  const app = new Koa().use(
    applicationsConsole(dcr, {
      authorize(ctx) {
        if (ctx.query.key === key) ctx.cookies.set(cookie, key, { sameSite: 'lax' });
        return (ctx.query.key === key || ctx.cookies.get(cookie) === key) && 'sandbox operator';
      },
    }),
  );
  return `http://${await listen(createServer(app.callback()), port)}/?key=${key}`;
}

/** Sets up the TPP's files, the curl lines and the console for use after the walk, and prints how to use them. */
export async function startInteractive(
  directory: SandboxDirectory,
  tpp: SandboxTpp,
  bank: SandboxBank,
  state: State,
): Promise<void> {
  if (!state.hasExamples) await registerExamples(directory, bank);
  state.hasExamples = true;
  console.log(`\n${await saveTppFiles(directory, tpp)}`);
  console.log(`\n${await prepareCurl(tpp, bank, state)}`);
  const link = await startConsole(bank.dcr, state.consoleKey, state.ports.console);
  state.ports.console = portOf(link);
  console.log(`\nThe bank's console: ${link}`);
}
