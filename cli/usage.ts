import { type ParseArgsConfig, parseArgs } from 'node:util';
import { shown } from '../src/text.ts';

/** A mistake in the command line, after which the command's help is worth reading. */
export class UsageError extends Error {}

/** Rejects the same arguments as a strict `parseArgs`, with clearer messages. */
function checkArguments({ args, options = {}, allowPositionals }: ParseArgsConfig): void {
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional' && !allowPositionals)
      throw new UsageError(`${shown(token.value)} is not an option, and this command takes nothing else`);
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(options, name))
      throw new UsageError(`there is no option ${shown(rawName)}; use one of --${Object.keys(options).join(', --')}`);
    if (options[name]?.type === 'boolean') {
      if (value !== undefined) throw new UsageError(`${rawName} takes no value`);
    } else if (value === undefined || (!inlineValue && /^-./s.test(value))) {
      throw new UsageError(`${rawName} needs a value`);
    }
  }
}

export function readArguments<Config extends ParseArgsConfig>(config: Config): ReturnType<typeof parseArgs<Config>> {
  checkArguments(config);
  return parseArgs(config);
}
