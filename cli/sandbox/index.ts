import { once } from 'node:events';
import { startDirectory } from '../../src/testing/directory.ts';
import type { SandboxDirectory, SandboxTpp } from '../../src/testing/index.ts';
import { REDIRECT_URIS } from '../../src/testing/statement.ts';
import { messageOf } from '../../src/text.ts';
import { readSettings, type Settings } from './arguments.ts';
import { AUDIENCE, type Bank, startBank } from './bank.ts';
import { startConsole } from './interactive/console.ts';
import { prepareCurl } from './interactive/curl.ts';
import { registerExamples } from './interactive/example-tpps.ts';
import { saveTppFiles } from './interactive/tpp-files.ts';
import { portError, portOf } from './ports.ts';
import { Keeper } from './state/keeper.ts';
import { newState, readKept, type State } from './state/state.ts';
import { chooseStore } from './store.ts';
import { walk } from './walk.ts';

/** Sets up the TPP's files, the curl lines and the console for use after the walk, and prints how to use them. */
async function startInteractive(directory: SandboxDirectory, tpp: SandboxTpp, bank: Bank, state: State): Promise<void> {
  if (!state.hasExamples) await registerExamples(directory, bank);
  state.hasExamples = true;
  console.log(`\n${await saveTppFiles(directory, tpp)}`);
  console.log(`\n${await prepareCurl(tpp, bank, state)}`);
  const link = await startConsole(bank.dcr, state.consoleKey, state.ports.console);
  state.ports.console = portOf(link);
  console.log(`\nThe bank's console: ${link}`);
}

async function run(settings: Settings): Promise<number> {
  const store = await chooseStore(process.env);
  const state = (settings.keep && readKept()) || (await newState());
  const keeper = settings.keep ? new Keeper(state, store.name === 'memory') : undefined;
  const { ports } = state;

  const { directory, keystoreBase, enrolAs } = await startDirectory({
    identity: state.directory,
    port: ports.keystores,
  });
  const tpp = enrolAs(state.tpp, {
    software_redirect_uris: [...new Set([...settings.redirectUris, ...REDIRECT_URIS])],
  });
  const bank = await startBank(directory, settings.port ?? ports.bank, store.adapter, {
    keys: state.bankKeys,
    plainJson: settings.plainJson,
    async onAudit({ type }) {
      if (!type.endsWith('refused')) await keeper?.save().catch((error) => console.error(messageOf(error)));
    },
  });
  Object.assign(ports, { keystores: portOf(keystoreBase), bank: portOf(bank.issuer) });

  try {
    await keeper?.start(bank.dcr);
    console.log(`\nA sandbox bank is at ${bank.issuer}, with its clients in ${store.name}.\n`);
    console.log(`  Bank id     ${AUDIENCE}\n  Discovery   ${bank.issuer}/.well-known/openid-configuration`);
    console.log('\nA TPP calls it:\n');
    // The walk enrols its own TPP, because it withdraws a certificate, and the user's app may be calling meanwhile.
    if (!(await walk(directory, await directory.enrol(), bank.issuer))) return 1;
    if (settings.once) return 0;

    await startInteractive(directory, tpp, bank, state);
    await keeper?.save();
    const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
    console.log('\nPress Ctrl+C to stop.');
    await stopped;
    return 0;
  } finally {
    await bank.dcr.close();
    await keeper?.save();
  }
}

export async function sandbox(args: string[]): Promise<number> {
  const settings = readSettings(args);
  return run(settings).catch((error) => Promise.reject(portError(error, settings.port)));
}
