import { once } from 'node:events';
import { urlFault } from '../../src/checks/metadata/redirect-uris.ts';
import { startDirectory } from '../../src/testing/directory.ts';
import { REDIRECT_URIS } from '../../src/testing/sample-statement.ts';
import { isObject, messageOf, shown } from '../../src/text.ts';
import { readArguments, UsageError } from '../usage.ts';
import { AUDIENCE, startSandboxBank } from './bank/server.ts';
import { chooseStore } from './choose-store.ts';
import { KEPT_FILE } from './folder.ts';
import { startInteractive } from './interactive/index.ts';
import { Keeper } from './keeper.ts';
import { newState, portOf, readKept } from './state.ts';
import { walk } from './walk.ts';

const flag = { type: 'boolean', default: false } as const;
export const FLAGS = {
  'redirect-uri': { type: 'string', multiple: true },
  'plain-json': flag,
  keep: flag,
  port: { type: 'string' },
  once: flag,
} as const;

interface Flags {
  readonly once: boolean;
  readonly keep: boolean;
  readonly plainJson: boolean;
  readonly port: number | undefined;
  readonly redirectUris: readonly string[];
}

function readFlags(args: string[]): Flags {
  const { values } = readArguments({ args, options: FLAGS });
  const { once, keep, port, 'plain-json': plainJson, 'redirect-uri': redirectUris = [] } = values;
  if (port !== undefined && (!/^\d{1,5}$/.test(port) || Number(port) > 65_535))
    throw new UsageError(`--port is '${port}'; use 0 to 65535`);
  for (const uri of redirectUris) {
    const fault = urlFault(uri);
    if (!fault) continue;
    throw new UsageError(
      `--redirect-uri ${shown(uri)} ${fault}, so a bank would refuse it. For an app on this machine, ` +
        'use one such as https://tpp.test:8443/callback, and point that name at 127.0.0.1 in your hosts file',
    );
  }
  return { once, keep, plainJson, port: port === undefined ? undefined : Number(port), redirectUris };
}

async function run(flags: Flags): Promise<number> {
  const store = await chooseStore(process.env);
  const state = (flags.keep && readKept()) || (await newState());
  const keeper = flags.keep ? new Keeper(state, store.name === 'memory') : undefined;
  const { ports } = state;

  const { directory, keystoreBase, enrolAs } = await startDirectory({
    identity: state.directory,
    port: ports.keystores,
  });
  const tpp = enrolAs(state.tpp, {
    software_redirect_uris: [...new Set([...flags.redirectUris, ...REDIRECT_URIS])],
  });
  const bank = await startSandboxBank(directory, flags.port ?? ports.bank, store.adapter, {
    keys: state.bankKeys,
    plainJson: flags.plainJson,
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
    if (flags.once) return 0;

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

/** Turns a `listen` error into a readable one. Any other error is returned unchanged. */
function portError(error: unknown, chosen: number | undefined): unknown {
  if (!isObject(error) || error.syscall !== 'listen') return error;
  const cause = error.code === 'EADDRINUSE' ? 'is in use' : 'is not open to this user';
  return new Error(
    error.port === chosen
      ? `port ${chosen} ${cause}. Choose another with --port`
      : `port ${error.port} ${cause}, and --keep needs it. Stop the sandbox or program that has it, or delete ${KEPT_FILE} to start a new sandbox`,
  );
}

export async function sandbox(args: string[]): Promise<number> {
  const flags = readFlags(args);
  return run(flags).catch((error) => Promise.reject(portError(error, flags.port)));
}
