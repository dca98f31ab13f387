import { copyFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync, transformSync } from 'esbuild';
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
  'test/support/bank.js',
  'test/support/instance.js',
  'test/support/own-app.js',
  'test/support/sample-host.js',
];

/** Bundles the programs into `folder`, from where they start in a fifth of the time that tsx takes. */
function bundle(folder) {
  buildSync({
    entryPoints: ENTRY_POINTS,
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
  copyFileSync('package.json', join(folder, 'package.json'));
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
}

export const compileAll = () => sharedFolder('compiled', bundle);

/** The path of one of `ENTRY_POINTS` as JavaScript. */
export function compiled(source) {
  if (!ENTRY_POINTS.includes(source)) throw new Error(`add ${source} to the entry points of ${import.meta.url}`);
  return join(compileAll(), source.replace(/\.ts$/, '.js'));
}

/** The same, for an `import` in a module that a test writes. */
export const compiledUrl = (source) => pathToFileURL(compiled(source)).href;

/** A sample from the docs as JavaScript, which imports the compiled package. */
export function compiledSample(text) {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  return transformSync(text, { loader: 'ts', tsconfigRaw }).code.replace(/"oidc-provider-obie-dcr(.*?)"/g, (_, path) =>
    JSON.stringify(compiledUrl(`${path.startsWith('/adapters') ? path.slice(1) : `plugins${path}`}/index.ts`)),
  );
}

/** Node's arguments for a child that ends before optimised code would pay, and that needs no strong keys. */
export const SHORT_LIVED = [
  '--no-opt',
  '--liftoff-only',
  '--min-semi-space-size=16',
  `--import=${import.meta.resolve('./cheap-keys.js')}`,
];
