// Runs every test file, several side by side. Its arguments go to mocha, as in `npm test -- --jobs 4`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { sharedPrimes } from './support/cheap-keys.js';
import { compileAll } from './support/compiled.js';
import { emptyCluster } from './support/postgres.js';
import { pathOf } from './support/programs.js';
import { runFolder } from './support/shared.js';

/** More than there are cores, as a worker often waits for a server or a child process. */
const JOBS = 5;

/** These start first, so that the run does not end with one of them alone. */
const LONGEST = /console-desk|sandbox|races|contract|migrate|instances|transfer|bad-input|outage|no-stays-no/;

const all = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => join('test', name))
  .sort();
const files = new Set([...all.filter((name) => LONGEST.test(name)), ...all]);

/** Each test makes a new provider, which undoes much of what V8 has optimised, and leaves much garbage. */
const V8_FLAGS = [
  'no-turbo-inlining',
  'single-threaded-gc',
  'min-semi-space-size=32',
  'max-semi-space-size=32',
  ...(process.version.startsWith('v20.') ? ['interrupt-budget=1500000'] : []),
];
const GLIBC_TUNABLES =
  'glibc.malloc.tcache_count=2000:glibc.malloc.trim_threshold=268435456:glibc.malloc.top_pad=4194304';

// What the files share is made first, or several would make it at once.
compileAll();
sharedPrimes();
if (pathOf('initdb')) emptyCluster();

const given = process.argv.slice(2);
const args = [
  '--parallel',
  ...(given.includes('--jobs') ? [] : ['--jobs', JOBS]),
  ...V8_FLAGS.flatMap((flag) => ['--node-option', flag]),
  ...given,
  ...files,
];
const env = { GLIBC_TUNABLES, NODE_COMPILE_CACHE: join(runFolder(), 'code-cache'), ...process.env };
const mocha = spawn(process.execPath, ['node_modules/mocha/bin/mocha.js', ...args], { env, stdio: 'inherit' });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => mocha.kill('SIGINT'));
const [code] = await once(mocha, 'exit');
process.exitCode = code ?? 1;
