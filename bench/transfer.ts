import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { World } from './directory.ts';
import { optionsFor } from './rig.ts';
import { fill, STORED, storeAt } from './scale.ts';
import { modelClient } from './search.ts';
import type { Database } from './stores.ts';

const COMMAND = fileURLToPath(new URL('../cli/main.js', import.meta.url));

/** Runs a command on the store of this name, and prints its time and peak memory. */
async function run({ url }: Database, name: string, world: World, cwd: string, ...args: string[]): Promise<void> {
  writeFileSync(
    join(cwd, 'options.mjs'),
    `import { adaptersAt } from '${new URL('adapters.js', import.meta.url)}';
    import { peakBytes } from '${new URL('serve.js', import.meta.url)}';
    const store = await (await adaptersAt('${url}', '${name}')).ours();
    export const options = { ...${JSON.stringify(optionsFor(world))}, store };
    process.on('exit', () => console.log((peakBytes() / 1e6).toFixed(0), 'MB at most'));`,
  );
  const started = performance.now();
  const { stdout } = await promisify(execFile)(process.execPath, [COMMAND, ...args, '--options', 'options.mjs'], {
    cwd,
  });
  console.log(
    `${args[0]}: ${((performance.now() - started) / 1000).toFixed(0)} s. ${stdout.trim().replaceAll('\n', ' ')}`,
  );
}

/** From Redis through a file into Postgres. */
export async function transfer(world: World, redis: Database, postgres: Database): Promise<void> {
  await fill(await storeAt(redis, 'moved'), await modelClient(world, redis), STORED, true);
  const cwd = mkdtempSync(join(tmpdir(), 'obie-dcr-'));
  try {
    await run(redis, 'moved', world, cwd, 'export', 'clients.jsonl');
    await run(postgres, 'moved', world, cwd, 'import', 'clients.jsonl', '--restore');
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
