import { createReadStream } from 'node:fs';
import { Backlog } from '../../src/backlog.ts';
import { messageOf } from '../../src/text.ts';
import { finishesWithin } from '../../src/time.ts';
import { closeBanks, openBank } from '../bank.ts';
import type { OptionsFile } from '../files.ts';
import { readArguments, UsageError } from '../usage.ts';
import { readInputs } from './inputs.ts';
import { counting } from './progress.ts';
import { readRecords } from './read-records.ts';

const LISTENER_MS = 10_000;

async function* bytesOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === '-' ? process.stdin : createReadStream(path);
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** An import makes events faster than a listener may send them, so it waits longer for `onAudit` than `close` does. */
function withListenerIn(hearing: Backlog, bank: OptionsFile): OptionsFile {
  const listener = bank.options.onAudit;
  if (typeof listener !== 'function') return bank;
  const onAudit = (event: unknown): Promise<unknown> => {
    const heard = Promise.resolve(listener(event));
    hearing.add(heard);
    return heard;
  };
  return { ...bank, options: { ...bank.options, onAudit } };
}

export async function importCommand(args: string[]): Promise<number> {
  const flag = { type: 'boolean' } as const;
  const { values, positionals } = readArguments({
    args,
    allowPositionals: true,
    options: { options: { type: 'string' }, restore: flag, 'dry-run': flag, 'trust-statements': flag },
  });
  const { restore, 'dry-run': dryRun, 'trust-statements': trustStatements } = values;
  const { path, bank } = await readInputs('import', positionals, values.options);
  const hearing = new Backlog();
  const { applications } = (await openBank(withListenerIn(hearing, bank))).dcr;
  if (!bank.configuration && !restore) {
    console.error(
      `${values.options} exports no 'configuration', so your provider's own clients and limits are not known: ` +
        'their ids are not checked, every algorithm of the options is allowed, and the CIBA grant is dropped.',
    );
  }

  const records = counting(readRecords(bytesOf(path)), 'Importing');
  const { imported, unchanged, refused } = await applications
    .import(records, { restore, dryRun, trustStatements })
    .finally(() => finishesWithin(hearing.finished(), LISTENER_MS).then(closeBanks));
  for (const { clientId, description } of refused) console.log(clientId ? `${clientId}: ${description}` : description);
  if (imported + unchanged + refused.length === 0) console.error(`${path} holds no record.`);
  const counts = `${imported} imported, ${unchanged} unchanged, ${refused.length} refused.`;
  console.log(dryRun ? `${counts} This was a dry run, and nothing was written.` : counts);
  return refused.length > 0 ? 1 : 0;
}
