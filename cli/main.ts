#!/usr/bin/env node
import { messageOf } from '../src/text.ts';
import { USAGE, UsageError } from './usage.ts';

/** Each command is loaded when it is asked for, so that `explain` never starts the provider. */
async function run([command, ...args]: string[]): Promise<number> {
  if (command === 'help' || [command, ...args].some((arg) => arg === '--help' || arg === '-h')) {
    console.log(USAGE);
    return 0;
  }
  if (command === 'sandbox') return (await import('./sandbox/index.ts')).sandbox(args);
  if (command === 'explain') return (await import('./explain/index.ts')).explain(args);
  throw new UsageError(
    command ? `there is no command '${command}'; use sandbox or explain` : 'name a command: sandbox or explain',
  );
}

const code = await run(process.argv.slice(2)).catch((error) => {
  console.error(`oidc-provider-obie-dcr: ${messageOf(error).replace(/^oidc-provider-obie-dcr: /, '')}`);
  if (error instanceof UsageError) console.error('Run oidc-provider-obie-dcr --help for the usage.');
  return 2;
});
// A bank's options module may have left a connection open.
process.stdout.write('', () => process.exit(code));
