import type { Health } from '../../src/applications/api.ts';
import { readOptionsFile } from '../options/file.ts';
import { readArguments, UsageError } from '../usage.ts';
import { examine } from './examine.ts';

export const FLAGS = { options: { type: 'string' }, json: { type: 'boolean' } } as const;

function print({ checks }: Health): void {
  for (const { name, status, detail } of checks)
    console.log(`${(status === 'failed' ? 'FAILED' : status).padEnd(9)}${name.padEnd(13)}${detail}`);
  if (checks[0]?.status === 'ok' && !checks.some(({ name }) => name === 'store'))
    console.log(
      "\nThe options have no store, so none was checked. Start-up needs one, unless the provider's adapter is this package's.",
    );
}

export async function doctor(args: string[]): Promise<number> {
  const { values } = readArguments({ args, options: FLAGS });
  if (!values.options) throw new UsageError("doctor needs the bank's --options <file>");
  const checks = await examine(await readOptionsFile(values.options));
  const report: Health = { ok: checks.every(({ status }) => status !== 'failed'), checks };
  if (values.json) console.log(JSON.stringify(report, null, 2));
  else print(report);
  return report.ok ? 0 : 1;
}
