import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect } from 'chai';

// biome.json holds the directions between src, adapters, plugins and cli. These are the directions inside them.

/**
 * Each folder may import only from those before it, and `''` is the files directly in `src` or `plugins`. A folder that
 * is not listed, as the console and the guard are not, stands alone.
 */
const FLOORS = {
  src: ['', 'domain', 'storage', 'trust', 'checks', 'registration', 'consents', 'applications', 'options', 'testing'],
  plugins: ['installation', 'tokens', 'clients', 'registration', 'authorisation', 'refusals', 'transfer', ''],
};

const folderOf = (file) => file.split('/').slice(1, -1)[0] ?? '';

/** Every import of one of the project's files by a file under `top`, as `[from, to]`. */
function importsIn(top) {
  const files = readdirSync(top, { recursive: true }).filter((name) => name.endsWith('.ts'));
  return files
    .map((name) => posix.join(top, name.replaceAll('\\', '/')))
    .flatMap((from) =>
      [...readFileSync(from, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => [
        from,
        posix.join(from, '..', path),
      ]),
    );
}

describe('the architecture page', () => {
  const page = readFileSync('docs/architecture.md', 'utf8');

  /** The paths that a text names. One with no folder is in the folder of the one before it. */
  function pathsIn(text, root) {
    let folder;
    return [...text.matchAll(/`([\w/-]+(?:\.[jt]s|\/))`/g)].map(([, name]) => {
      if (!name.includes('/')) return folder ? posix.join(folder, name) : posix.join(root, name);
      folder = posix.dirname(posix.join(root, name));
      return posix.join(root, name);
    });
  }
  const rowsOf = (heading) => page.split(`\n## ${heading}\n`)[1].split('\n## ')[0].match(/^\|.*/gm);

  for (const [heading, root] of Object.entries({
    'The trust path': '.',
    Layout: '.',
    'Where it leans on the provider': 'plugins',
  })) {
    it(`names only files that exist under "${heading}"`, () => {
      const paths = rowsOf(heading).flatMap((row) => pathsIn(row, root));
      expect(paths).to.not.be.empty;
      expect(paths.filter((path) => !existsSync(path))).to.deep.equal([]);
    });
  }
});

describe('imports', () => {
  for (const [top, floors] of Object.entries(FLOORS)) {
    it(`point down the floors of ${top}`, () => {
      const across = importsIn(top).filter(([from, to]) => to.startsWith(top) && folderOf(from) !== folderOf(to));
      const isDown = ([from, to]) =>
        floors.slice(0, Math.max(floors.indexOf(folderOf(from)), 0)).includes(folderOf(to));
      expect(across).to.not.be.empty;
      expect(across.filter((pair) => !isDown(pair))).to.deep.equal([]);
    });
  }

  it('in the examples use only the public API', () => {
    const examples = readdirSync('.').filter((name) => name.endsWith('.example.ts'));
    const local = examples.flatMap((name) => readFileSync(name, 'utf8').match(/(?<=from ')\.[^']+/g) ?? []);
    expect(local).to.not.be.empty;
    expect(local.filter((path) => !path.endsWith('.example.js'))).to.deep.equal([]);
  });

  it('reach the wording of refusals through one call', () => {
    const isRefusals = (file) => file.startsWith('plugins/refusals/');
    const entries = importsIn('plugins').filter(([from, to]) => isRefusals(to) && !isRefusals(from));
    expect(entries).to.deep.equal([['plugins/attach.ts', 'plugins/refusals/report.ts']]);
  });
});
