import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The last commit of 0.2, unless `BASE` names another. */
const BASE = process.env.BASE ?? 'e7754f1';

/** Builds an earlier commit from the git history, and gives the URL of its compiled code. */
export function buildBase(): string {
  const folder = resolve('.bench', `base-${BASE}`);
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x', '-C', folder], { input: execFileSync('git', ['archive', BASE], { maxBuffer: 2 ** 28 }) });
  execFileSync('npx', ['tsc', '--noCheck', '-p', resolve(folder, 'tsconfig.build.json')], { stdio: 'inherit' });
  return `${pathToFileURL(resolve(folder, 'dist')).href}/`;
}
