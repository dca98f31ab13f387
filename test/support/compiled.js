import { copyFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { sharedFolder } from './shared.js';

/** What child processes run or import. They share their chunks, so a process has one copy of each module. */
const ENTRY_POINTS = [
  'cli/main.ts',
  'plugins/index.ts',
  'adapters/memory/index.ts',
  'adapters/postgres/index.ts',
  'adapters/redis/index.ts',
  'api.example.ts',
  'server.example.ts',
  'test/support/instance.js',
];

/** Bundles programs of the checkout at `root` into `folder`, from where they start in a fifth of the time that tsx takes. */
export function bundle(root, entryPoints, folder) {
  buildSync({
    absWorkingDir: root,
    entryPoints,
    outbase: '.',
    outdir: folder,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    // The provider names a model's records after its class.
    keepNames: true,
    // The host brings these.
    external: ['ioredis', 'pg'],
    banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
    logLevel: 'error',
  });
  copyFileSync(join(root, 'package.json'), join(folder, 'package.json'));
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
}

export const compileAll = () => sharedFolder('compiled', (folder) => bundle(resolve(), ENTRY_POINTS, folder));

/** The path of one of `ENTRY_POINTS` as JavaScript. */
export function compiled(source) {
  if (!ENTRY_POINTS.includes(source)) throw new Error(`add ${source} to the entry points of ${import.meta.url}`);
  return join(compileAll(), source.replace(/\.ts$/, '.js'));
}

/** The same, for an `import` in a module that a test writes. */
export const compiledUrl = (source) => pathToFileURL(compiled(source)).href;
