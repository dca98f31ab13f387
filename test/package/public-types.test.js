import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../support/cleanup.js';

const SNAPSHOT = 'test/fixtures/public-types.txt';

/** The declarations that the package's entry points reach, without their comments. */
function publicTypes() {
  const out = tempFolder();
  execFileSync(process.execPath, [
    'node_modules/typescript/bin/tsc',
    '-p',
    'tsconfig.build.json',
    '--emitDeclarationOnly',
    '--noCheck',
    '--singleThreaded',
    '--removeComments',
    '--outDir',
    out,
  ]);
  const entries = Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports).filter((path) =>
    path.endsWith('.js'),
  );
  const files = new Set(entries.map((path) => join(out, relative('dist', path)).replace(/\.js$/, '.d.ts')));
  for (const file of files) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/['"](\.[^'"]+)\.[jt]s['"]/g))
      files.add(join(dirname(file), `${path}.d.ts`));
  }
  return [...files]
    .sort()
    .map((file) => `// ${relative(out, file)}\n${readFileSync(file, 'utf8')}`)
    .join('\n');
}

describe('the public types', () => {
  it('are the recorded ones', () => {
    const types = publicTypes();
    if (process.env.RECORD_TYPES) writeFileSync(SNAPSHOT, types);
    expect(types, 'If no existing program breaks, record the change with RECORD_TYPES=1 npm test').to.equal(
      readFileSync(SNAPSHOT, 'utf8'),
    );
  });
});
