// Runs every test file, several side by side. Its arguments go to mocha, as in `npm test -- --jobs 4`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { compileAll } from './support/compiled.js';
import { emptyCluster } from './support/postgres.js';
import { pathOf } from './support/programs.js';

/** More than there are cores, as much of the time goes in waiting for a time limit. */
const JOBS = 6;

/** These start first, so that the run does not end with one of them alone. */
const LONGEST = [
  'storage/postgres-faults',
  'storage/contract',
  'storage/lost-replies',
  'applications/console-desk',
  'storage/redis-connection',
  'storage/outage',
  'cli/transfer',
  'cli/sandbox-keep',
  'cli/sandbox',
].map((name) => join('test', `${name}.test.js`));

const all = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => join('test', name));
const files = new Set([...LONGEST, ...all.sort()]);

compileAll();
if (pathOf('initdb')) emptyCluster();
const args = process.argv.slice(2);
const jobs = args.includes('--jobs') ? [] : ['--jobs', JOBS];
const mocha = spawn(process.execPath, ['node_modules/mocha/bin/mocha.js', '--parallel', ...jobs, ...args, ...files], {
  stdio: 'inherit',
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => mocha.kill('SIGINT'));
const [code] = await once(mocha, 'exit');
process.exitCode = code ?? 1;
