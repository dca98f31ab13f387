import { type OptionsFile, readOptionsFile } from '../options/file.ts';
import { UsageError } from '../usage.ts';

/** The bank's module, for a command that works on its store. */
export async function readBank(command: string, options: string | undefined): Promise<OptionsFile> {
  if (!options) throw new UsageError(`${command} needs the bank's --options <module>`);
  const bank = await readOptionsFile(options);
  if (!(bank.options.store ?? bank.configuration?.adapter)) {
    throw new UsageError(
      `--options ${options} names no store. It must be a module whose options have store: ` +
        'what redisAdapter or postgresAdapter returns',
    );
  }
  return bank;
}

/** The file of records and the bank's module, which both commands take. */
export async function readInputs(
  command: string,
  [path, extra]: string[],
  options: string | undefined,
): Promise<{ path: string; bank: OptionsFile }> {
  if (!path || extra !== undefined) throw new UsageError(`${command} takes one file`);
  return { path, bank: await readBank(command, options) };
}
