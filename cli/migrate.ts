import { setFlagsFromString } from 'node:v8';
import { migrate, type Report } from '../adapters/migrations/index.ts';
import { isProduction } from '../src/checks/settings.ts';
import { readOptions } from '../src/options/settings.ts';
import { readSources } from '../src/options/store-option.ts';
import { shown } from '../src/text.ts';
import { readOptionsWithStore } from './options/file.ts';
import { readArguments } from './usage.ts';

export const FLAGS = { options: { type: 'string' }, 'dry-run': { type: 'boolean' } } as const;

const PROGRESS_MS = 2000;

/** Prints a line as each step begins, and every few seconds after. */
function progress(): (doing: string, count: number) => void {
  let last = { doing: '', at: 0 };
  return (doing, count) => {
    if (doing === last.doing && performance.now() < last.at + PROGRESS_MS) return;
    last = { doing, at: performance.now() };
    console.error(`${doing}: ${count}`);
  };
}

function describe({ stores, applications, suspensions, tokens, hasCopied, unread }: Report, isDry: boolean): string[] {
  if (stores.length === 0) return ['Nothing needs migrating.'];
  const lines = [
    `${isDry ? 'Nothing was changed. It would migrate' : 'Migrated'} ${stores.join(', and ')}.`,
    `Applications: ${applications}. Suspensions: ${suspensions}. Tokens and codes: ${tokens}.`,
  ];
  if (hasCopied) {
    lines.push("Those tokens may be another adapter's, so they are copied, and their old keys stay until they expire.");
  }
  if (unread.length > 0) {
    lines.push(
      `Your wrapper could not read ${unread.length} of the clients, such as ${shown(unread[0])}. They stay in the adapter, and a TPP among them moves at its first look-up.`,
    );
  }
  return lines;
}

export async function migrateCommand(args: string[]): Promise<number> {
  const { values } = readArguments({ args, options: FLAGS });
  const { options, configuration } = await readOptionsWithStore('migrate', values.options);
  const settings = readOptions(options);
  const { store, source } = readSources(configuration?.adapter, settings);
  // Each batch is garbage a moment later, and V8 would set 200 MB aside for it.
  setFlagsFromString('--semi-space-growth-factor=1');
  const dryRun = values['dry-run'] === true;
  const report = await migrate({
    store,
    source: configuration && source,
    isProduction: isProduction(settings),
    dryRun,
    onProgress: progress(),
  });
  console.log(describe(report, dryRun).join('\n'));
  if (!configuration) console.log("The module exports no configuration, so the provider's adapter was not examined.");
  return 0;
}
