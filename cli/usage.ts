import { type ParseArgsConfig, parseArgs } from 'node:util';
import { messageOf } from '../src/text.ts';

/** A mistake in the command line, after which the command's help is worth reading. */
export class UsageError extends Error {}

export function readArguments<Config extends ParseArgsConfig>(config: Config): ReturnType<typeof parseArgs<Config>> {
  try {
    return parseArgs(config);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

export function oneFile(command: string, [path, ...others]: string[]): string {
  if (!path || others.length > 0) throw new UsageError(`${command} takes one file`);
  return path;
}
