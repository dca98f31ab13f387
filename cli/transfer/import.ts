import { createReadStream } from 'node:fs';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import type { ImportReport } from '../../src/applications/transfer/api.ts';
import { WRONG_KIND } from '../../src/applications/transfer/restore.ts';
import { Backlog } from '../../src/tasks.ts';
import { isObject } from '../../src/text.ts';
import { finishesWithin } from '../../src/time.ts';
import { fileError } from '../files.ts';
import { type OptionsFile, readOptionsWithStore } from '../options/file.ts';
import { setUpPlugin } from '../plugin.ts';
import { oneFile, readArguments } from '../usage.ts';
import { withProgress } from './progress.ts';
import { readRecords } from './read-records.ts';
import { unusedStores } from './unused-stores.ts';

const flag = { type: 'boolean' } as const;
export const FLAGS = { options: { type: 'string' }, restore: flag, 'dry-run': flag, 'trust-statements': flag } as const;

const LISTENER_MS = 10_000;

async function* bytesOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === '-' ? process.stdin : createReadStream(path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/**
 * Adds each `onAudit` call to a backlog. An import can outrun the listener, so it waits longer for it than `close`
 * does.
 */
function trackingOnAudit(auditCalls: Backlog, optionsFile: OptionsFile): OptionsFile {
  const listener = optionsFile.options.onAudit;
  if (typeof listener !== 'function') return optionsFile;
  const onAudit = (event: unknown): Promise<unknown> => {
    const call = Promise.resolve(listener(event));
    auditCalls.add(call);
    return call;
  };
  return { ...optionsFile, options: { ...optionsFile.options, onAudit } };
}

/** Swaps each unused store for an empty one in memory, because a dry run must not set a store up. */
function withStandIns(optionsFile: OptionsFile, unused: Map<unknown, string>): OptionsFile {
  const { options, configuration } = optionsFile;
  const standIns = new Map([...unused.keys()].map((adapter) => [adapter, memoryAdapter()]));
  return {
    ...optionsFile,
    options: { ...options, store: standIns.get(options.store) ?? options.store },
    configuration: configuration && {
      ...configuration,
      adapter: standIns.get(configuration.adapter) ?? configuration.adapter,
    },
  };
}

/** A line for each refused record, except that those which do not match `--restore` share a single line. */
function describeRefusals({ refused }: ImportReport, restore: boolean): string[] {
  const cause = restore ? WRONG_KIND.withRestore : WRONG_KIND.withoutRestore;
  const others = refused.filter(({ description }) => !description.endsWith(cause));
  const lines = others.map(({ clientId, description }) => (clientId ? `${clientId}: ${description}` : description));
  const count = refused.length - others.length;
  if (count === 0) return lines;
  const records = count === 1 ? '1 record is' : `${count} records are`;
  const wrongKind = restore
    ? `${records} not from export. For another server's registration responses, leave --restore out.`
    : `${records} from export. To bring an export back, add --restore.`;
  return [...lines, wrongKind];
}

export async function importCommand(args: string[]): Promise<number> {
  const { values, positionals } = readArguments({ args, allowPositionals: true, options: FLAGS });
  const { restore = false, 'dry-run': dryRun, 'trust-statements': trustStatements } = values;
  const path = oneFile('import', positionals);
  const optionsFile = await readOptionsWithStore('import', values.options);
  const unused = dryRun ? await unusedStores(optionsFile) : new Map();
  for (const absence of unused.values()) console.error(`${absence}. An import will set it up.`);
  const auditCalls = new Backlog();
  const { dcr } = await setUpPlugin(trackingOnAudit(auditCalls, withStandIns(optionsFile, unused)));
  if (!optionsFile.configuration && !restore) {
    console.error(
      `${values.options} exports no 'configuration', so your provider's own clients and limits are not known: ` +
        'their ids are not checked, every algorithm of the options is allowed, and the CIBA grant is dropped.',
    );
  }

  let hasObject = false;
  async function* records(): AsyncGenerator<unknown> {
    for await (const record of withProgress(readRecords(bytesOf(path)), 'Importing')) {
      hasObject ||= isObject(record) && !(record instanceof Error);
      yield record;
    }
  }
  const report = await dcr.applications
    .import(records(), { restore, dryRun, trustStatements })
    .finally(() => finishesWithin(auditCalls.finished(), LISTENER_MS).then(() => dcr.close()));
  const { imported, unchanged, refused } = report;
  const source = path === '-' ? 'Standard input' : path;
  if (imported + unchanged + refused.length === 0)
    throw new Error(`${source} holds no record, so nothing was imported`);
  const lines = describeRefusals(report, restore);
  if (hasObject) for (const line of lines) console.log(line);
  else console.log(`${source} holds no JSON object. Give JSON lines, or a JSON array of records. ${lines[0]}`);
  const counts = `${imported} imported, ${unchanged} unchanged, ${refused.length} refused.`;
  console.log(dryRun ? `${counts} This was a dry run, and nothing was written.` : counts);
  return refused.length > 0 ? 1 : 0;
}
