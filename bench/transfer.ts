import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { optionsFor } from './rig.ts';
import { STORED } from './scale.ts';
import { modelClient } from './search.ts';
import type { Database } from './stores.ts';

const COMMAND = fileURLToPath(new URL('../cli/main.js', import.meta.url));

/** The commands' time and peak memory, from Redis through a file into Postgres. */
export async function transfer(world: World, redis: Database, postgres: Database): Promise<void> {
  const model = await modelClient(world, redis);
  const clients = (await (await adaptersAt(redis.url, 'moved')).ours())('Client');
  for (let done = 0; done < STORED; done += 50) {
    const ids = Array.from({ length: 50 }, () => randomUUID());
    await Promise.all(ids.map((id) => clients.upsert(id, { ...model, client_id: id })));
  }

  const cwd = mkdtempSync(join(tmpdir(), 'obie-dcr-'));
  async function run({ url }: Database, ...args: string[]): Promise<void> {
    writeFileSync(
      join(cwd, 'options.mjs'),
      `import { adaptersAt } from '${new URL('adapters.js', import.meta.url)}';
      import { peakBytes } from '${new URL('serve.js', import.meta.url)}';
      const store = await (await adaptersAt('${url}', 'moved')).ours();
      export const options = { ...${JSON.stringify(optionsFor(world))}, store };
      process.on('exit', () => console.log((peakBytes() / 1e6).toFixed(0), 'MB at most'));`,
    );
    const started = performance.now();
    const { stdout } = await promisify(execFile)(process.execPath, [COMMAND, ...args, '--options', 'options.mjs'], {
      cwd,
    });
    console.log(
      `${args[0]}: ${((performance.now() - started) / 1000).toFixed(0)} s. ${stdout.trim().replace('\n', ' ')}`,
    );
  }
  try {
    await run(redis, 'export', 'clients.jsonl');
    await run(postgres, 'import', 'clients.jsonl', '--restore');
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
