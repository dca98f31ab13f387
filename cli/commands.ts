import { createRequire } from 'node:module';
import { withoutName } from '../src/start-up.ts';
import { isObject, messageOf } from '../src/text.ts';
import { type CommandName, helpFor, isCommand } from './help.ts';
import { UsageError } from './usage.ts';

/** Each command is loaded when it is asked for, so that `explain` never starts the provider. */
const COMMANDS: Record<CommandName, (args: string[]) => Promise<number>> = {
  sandbox: async (args) => (await import('./sandbox/index.ts')).sandbox(args),
  explain: async (args) => (await import('./explain/index.ts')).explain(args),
  doctor: async (args) => (await import('./doctor/index.ts')).doctor(args),
  export: async (args) => (await import('./transfer/export.ts')).exportCommand(args),
  import: async (args) => (await import('./transfer/import.ts')).importCommand(args),
  migrate: async (args) => (await import('./migrate.ts')).migrateCommand(args),
};

async function dispatch(name: string | undefined, args: string[]): Promise<number> {
  if (name === 'help' || [name, ...args].some((arg) => arg === '--help' || arg === '-h')) {
    console.log(helpFor(isCommand(name) ? name : args[0]));
    return 0;
  }
  if (name === '--version' || name === '-v') {
    // By the package's own name, which finds it from the source and from dist/ alike.
    console.log(createRequire(import.meta.url)('oidc-provider-obie-dcr/package.json').version);
    return 0;
  }
  if (isCommand(name)) return COMMANDS[name](args);
  const names = Object.keys(COMMANDS).join(', ');
  throw new UsageError(name ? `there is no command '${name}'; use one of ${names}` : `name a command: ${names}`);
}

function fail(name: string | undefined, error: unknown): number {
  const isOutage = isObject(error) && error.status === 503;
  const message = isOutage
    ? `${error.error_description}${error.cause ? ` (${messageOf(error.cause)})` : ''}`
    : messageOf(error);
  console.error(`oidc-provider-obie-dcr: ${withoutName(message)}`);
  if (error instanceof UsageError)
    console.error(`Run oidc-provider-obie-dcr ${isCommand(name) ? `${name} ` : ''}--help for the usage.`);
  return isOutage ? 3 : 2;
}

/** Runs a command line, prints what stops it, and gives the exit code. */
export function run([name, ...args]: string[]): Promise<number> {
  return dispatch(name, args).catch((error) => fail(name, error));
}
