import { randomUUID } from 'node:crypto';
import { realpathSync, renameSync, rmSync, type Stats, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { fileError } from '../files.ts';
import { readOptionsWithStore } from '../options/file.ts';
import { setUpPlugin } from '../plugin.ts';
import { oneFile, readArguments, UsageError } from '../usage.ts';
import { withProgress } from './progress.ts';
import { unusedStores } from './unused-stores.ts';

export const FLAGS = { options: { type: 'string' } } as const;

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** A JSON line with all but ASCII escaped, so that no editor or shell can get its encoding wrong. */
function lineOf(record: object): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(record).replace(/[^ -~]/g, escaped)}\n`;
}

/** Writes a temporary file and renames it, so a failed export keeps the previous file and leaves no partial one. */
async function writePrivately(path: string, lines: AsyncIterable<string>): Promise<void> {
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  const file = await open(partial, 'wx', 0o600);
  const interrupt = (signal: NodeJS.Signals): void => {
    rmSync(partial, { force: true });
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, interrupt);
  try {
    for await (const line of lines) await file.appendFile(line);
    await file.sync();
    await file.close();
    renameSync(partial, path);
  } finally {
    await file.close();
    rmSync(partial, { force: true });
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}

/** The file that the export will replace, if there is one. */
function fileToReplace(path: string, optionsPath: string): Stats | undefined {
  let file: Stats | undefined;
  try {
    file = statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    throw fileError('write', path, error);
  }
  if (path === '-' || file?.isFile() === false)
    throw new UsageError(`${path} is not an ordinary file, and an export goes to one that only its owner can read`);
  if (file && realpathSync(path) === realpathSync(optionsPath))
    throw new UsageError(`${path} is the options module. Name another file for the export`);
  return file;
}

export async function exportCommand(args: string[]): Promise<number> {
  const { values, positionals } = readArguments({ args, allowPositionals: true, options: FLAGS });
  const path = oneFile('export', positionals);
  const optionsFile = await readOptionsWithStore('export', values.options);
  const replaced = fileToReplace(path, String(values.options));
  const [absence] = (await unusedStores(optionsFile)).values();
  if (absence) {
    throw new Error(
      `${absence}, so nothing was exported. Check that name and the server in ${values.options}. ` +
        'If the store is new, run doctor once, which sets it up',
    );
  }
  const { dcr } = await setUpPlugin(optionsFile);

  const counts = { application: 0, suspension: 0, consent: 0 };
  async function* lines(): AsyncGenerator<string> {
    for await (const record of withProgress(dcr.applications.export(), 'Exporting')) {
      counts[record.type]++;
      yield lineOf(record);
    }
    if (replaced?.size && Object.values(counts).every((count) => count === 0))
      throw new Error(
        `the store is empty and ${path} is not, so that file was kept. Check the store, or delete the file`,
      );
  }
  await writePrivately(path, lines())
    .catch((error) => Promise.reject(fileError('write', path, error)))
    .finally(() => dcr.close());
  const { application, suspension, consent } = counts;
  const consents = consent > 0 ? ` Consents: ${consent}.` : '';
  console.log(`Wrote ${path}. Applications: ${application}. Suspensions: ${suspension}.${consents}`);
  return 0;
}
