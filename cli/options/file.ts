import { dirname, resolve } from 'node:path';
import type { Configuration } from 'oidc-provider';
import { decodeText, isObject, type JsonObject, messageOf } from '../../src/text.ts';
import { readInput } from '../files.ts';
import { UsageError } from '../usage.ts';
import { parseJson } from './json.ts';
import { loadModule } from './module.ts';

/** The contents of the `--options` file. Only a module can have `configuration` and `fetch`. */
export interface OptionsFile {
  readonly options: JsonObject;
  /** The provider's configuration, as the bank gives it to `configure`. */
  readonly configuration?: Configuration;
  readonly fetch?: Configuration['fetch'];
}

/** Reads JSON options. There a CA file may be given as a path, relative to the options file. */
function fromJson(path: string): JsonObject {
  const options = parseJson(decodeText(readInput(path)));
  if (!isObject(options)) throw new Error('it is not a JSON object');
  const isPath = (file: unknown): file is string => typeof file === 'string' && !file.includes('-----');
  const contents = (files: unknown): unknown =>
    Array.isArray(files) ? files.map((file) => (isPath(file) ? readInput(resolve(dirname(path), file)) : file)) : files;
  const { trustAnchors, directories } = options;
  return {
    ...options,
    trustAnchors: contents(trustAnchors),
    directories: Array.isArray(directories)
      ? directories.map((directory) => (isObject(directory) ? { ...directory, ca: contents(directory.ca) } : directory))
      : directories,
  };
}

export async function readOptionsFile(path: string): Promise<OptionsFile> {
  try {
    if (!/\.[cm]?[jt]s$/.test(path)) return { options: fromJson(path) };
    const module: Partial<OptionsFile> & { default?: unknown } = await loadModule(path);
    const { options = module.default, configuration, fetch = configuration?.fetch } = module;
    if (!isObject(options)) throw new Error("it exports no object as 'options' or as its default");
    if (typeof (configuration ?? {}) !== 'object') throw new Error("its 'configuration' is not an object");
    return { options, configuration, fetch };
  } catch (error) {
    throw new UsageError(`cannot use --options ${path}: ${messageOf(error)}`);
  }
}

/** The bank's module, for a command that works on its store. */
export async function readOptionsWithStore(command: string, path: string | undefined): Promise<OptionsFile> {
  if (!path) throw new UsageError(`${command} needs the bank's --options <module>`);
  const file = await readOptionsFile(path);
  if (!(file.options.store ?? file.configuration?.adapter)) {
    throw new UsageError(
      `--options ${path} names no store. It must be a module whose options have store: ` +
        'what redisAdapter or postgresAdapter returns',
    );
  }
  return file;
}
