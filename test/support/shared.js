import { chmodSync, existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** The folder of this run. The first process to ask makes it, and the processes that it starts inherit it. */
export function runFolder() {
  if (!process.env.TEST_RUN_FOLDER) {
    const folder = mkdtempSync(join(tmpdir(), 'obie-dcr-run-'));
    // Under root, Postgres runs as another user.
    chmodSync(folder, 0o711);
    process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
    process.env.TEST_RUN_FOLDER = folder;
  }
  return process.env.TEST_RUN_FOLDER;
}

/** A folder that `fill` fills once in a run, and that every test file may then read. */
export function sharedFolder(name, fill) {
  const folder = join(runFolder(), name);
  if (existsSync(folder)) return folder;
  const draft = mkdtempSync(`${folder}-`);
  fill(draft);
  try {
    renameSync(draft, folder);
  } catch (error) {
    // Another process may have been quicker.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}
