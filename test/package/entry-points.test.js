import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { launch, tempFolder } from '../support/cleanup.js';

/** The URL of every module that importing `path` asks for, in a process of its own. */
async function loadedBy(path) {
  const folder = tempFolder();
  const [hooks, log] = [join(folder, 'hooks.mjs'), join(folder, 'log')];
  writeFileSync(
    hooks,
    `import { appendFileSync } from 'node:fs';
     export async function resolve(...[specifier, context, next]) {
       const resolved = await next(specifier, context);
       appendFileSync(${JSON.stringify(log)}, resolved.url + '\\n');
       return resolved;
     }`,
  );
  const program = `(await import('node:module')).register('${pathToFileURL(hooks)}'); await import('./${path}');`;
  const child = launch(process.execPath, ['--import', 'tsx', '--input-type=module', '--eval', program]);
  expect(await child.exited, child.output).to.deep.equal([0, null]);
  return readFileSync(log, 'utf8').split('\n');
}

const STORES = ['node_modules/pg/', 'node_modules/ioredis/', 'adapters/redis/', 'adapters/postgres/'];
const SANDBOX = ['src/testing/', 'cli/', 'node_modules/@peculiar/x509/', 'node_modules/reflect-metadata/'];

describe('an entry point', () => {
  it('has its types named for module: commonjs, which does not read exports', () => {
    const { exports, types, typesVersions } = JSON.parse(readFileSync('package.json', 'utf8'));
    const expected = Object.entries(exports)
      .filter(([, file]) => file.endsWith('.js'))
      .map(([name, file]) => [name.slice(2), [file.replace(/js$/, 'd.ts')]]);
    expect({ '': [types], ...typesVersions['*'] }).to.deep.equal(Object.fromEntries(expected));
  });

  for (const [path, needed, unwanted] of [
    [
      'plugins/index.ts',
      'node_modules/jose/',
      [...STORES, ...SANDBOX, 'plugins/console/', 'plugins/guard/', 'adapters/directory/'],
    ],
    [
      'plugins/guard/index.ts',
      'src/trust/certificates/presented.ts',
      [...STORES, ...SANDBOX, 'node_modules/oidc-provider/', 'adapters/memory/'],
    ],
  ]) {
    it(`loads only what it needs: ${path}`, async () => {
      const urls = await loadedBy(path);
      const isLoaded = (part) => urls.some((url) => url.includes(`/${part}`));
      expect(isLoaded(needed)).to.equal(true);
      expect(unwanted.filter(isLoaded)).to.deep.equal([]);
    });
  }
});
