import { mkdir, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileError } from '../files.ts';

export const FOLDER = resolve('.sandbox');
export const KEPT_FILE = join(FOLDER, 'kept.json');

/** Saves files for their owner alone, in a folder that ignores itself in git. */
export async function saveInFolder(files: Record<string, string | Buffer> = {}): Promise<void> {
  try {
    await mkdir(FOLDER, { recursive: true, mode: 0o700 });
    for (const [name, content] of Object.entries({ '.gitignore': '*\n', ...files }))
      await writeFile(join(FOLDER, name), content, { mode: 0o600 });
  } catch (error) {
    throw fileError('write', FOLDER, error);
  }
}
