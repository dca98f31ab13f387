import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { MARKER } from '../src/domain/client.ts';
import { adaptersAt } from './adapters.ts';
import type { World } from './directory.ts';
import { buildBase } from './release.ts';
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
    export const configuration = ${args[0] === 'migrate' ? '{}' : 'undefined'};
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

async function inFolder(work: (cwd: string) => Promise<void>): Promise<void> {
  const cwd = mkdtempSync(join(tmpdir(), 'obie-dcr-'));
  await work(cwd).finally(() => rmSync(cwd, { recursive: true }));
}

/** From Redis through a file into Postgres. */
export async function transfer(world: World, redis: Database, postgres: Database): Promise<void> {
  await fill(await storeAt(redis, 'moved'), await modelClient(world, redis), STORED, true);
  await inFolder(async (cwd) => {
    await run(redis, 'moved', world, cwd, 'export', 'clients.jsonl');
    await run(postgres, 'moved', world, cwd, 'import', 'clients.jsonl', '--restore');
  });
}

/** Migrates clients and tokens that the earlier release's own adapter wrote. */
export async function migration(world: World, databases: Database[]): Promise<void> {
  const code = buildBase();
  for (const database of databases) {
    const [model, old] = [await modelClient(world, database), await (await adaptersAt(database.url, 'old')).ours(code)];
    const [clients, tokens] = [old('Client'), old('ClientCredentials')];
    const token = { kind: 'ClientCredentials', clientId: model.client_id, scope: 'accounts', extra: model[MARKER] };
    for (let done = 0; done < STORED; done += 50) {
      const ids = (count: number): string[] => Array.from({ length: count }, () => randomUUID());
      await Promise.all(ids(50).map((id) => clients.upsert(id, { ...model, client_id: id, software_id: id })));
      await Promise.all(ids(500).map((jti) => tokens.upsert(jti, { ...token, jti }, 86_400)));
    }
    await inFolder((cwd) => run(database, 'old', world, cwd, 'migrate'));
  }
}
