import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { helpFor } from '../../cli/help.ts';

const PAGES = ['README.md', 'CHANGELOG.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter((file) =>
  file.endsWith('.md'),
);
const SOURCE = ['src', 'adapters', 'plugins']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
  .filter((file) => file.endsWith('.ts'))
  .map((file) => readFileSync(file, 'utf8'))
  .join('\n');

const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, captured]) => captured);
const proseOf = (page) => readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '');
const linksOf = (page) => captures(proseOf(page), /\]\((?!https?:)([^)]+)\)/g);

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page) {
  const anchorOf = (heading) => heading.toLowerCase().replace(/[^\w -]/g, '');
  return captures(proseOf(page), /^#+ (.*)/gm).map((heading) => anchorOf(heading).replaceAll(' ', '-'));
}

/** The members of an exported interface. */
function membersOf(name) {
  const [, body] = new RegExp(`^export interface ${name}\\b.*?\\{\n(.*?)^\\}`, 'ms').exec(SOURCE);
  return captures(body, /^ {2}(?:readonly )?(\w+)\??[:(]/gm);
}

function exportsOf(built) {
  const source = readFileSync(built.replace('./dist/', '').replace(/js$/, 'ts'), 'utf8');
  return [
    ...captures(source, /^export (?:async )?(?:interface|type|function|const|class) (\w+)/gm),
    ...captures(source, /^export (?:type )?\{(.+?)\}/gms).flatMap((list) => captures(list, /(\w+)(?:,| $)/g)),
  ];
}

/** Each name must be a word of the page's code, in a sample or between backticks. */
function expectNamed(page, names) {
  const code = readFileSync(`docs/${page}`, 'utf8').match(/```.*?```|`.+?`/gs);
  const words = code.join(' ').split(/\W+/);
  expect(names).to.not.be.empty;
  expect(names.filter((name) => !words.includes(name))).to.deep.equal([], `docs/${page} lacks these`);
}

describe('the manual', () => {
  it('names every export in the reference', () => {
    const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
    const entryPoints = Object.values(exports).filter((file) => file.endsWith('.js'));
    for (const file of entryPoints) expectNamed('reference.md', exportsOf(file));
  });

  for (const [page, ...types] of [
    ['reference.md', 'Options', 'OpenBankingDcr'],
    ['applications.md', 'Applications', 'ListQuery', 'ConsoleOptions'],
    ['authorisation.md', 'Consents', 'Consent', 'Approval'],
    ['guard.md', 'GuardOptions', 'Requirement', 'TokenGuard'],
    ['licences.md', 'LicencesOptions'],
    ['monitoring.md', 'History', 'HistoryQuery'],
    ['moving.md', 'Transfer'],
    ['stores.md', 'RedisAdapterOptions', 'PostgresAdapterOptions'],
  ]) {
    it(`names every member of ${types.join(', ')} in ${page}`, () => {
      for (const type of types) expectNamed(page, membersOf(type));
    });
  }

  it('names every command, and every flag', () => {
    const commands = captures(helpFor(), /^ {2}(\w+)/gm);
    expectNamed('commands.md', commands);
    const manual = PAGES.map((page) => readFileSync(page, 'utf8')).join('\n');
    const flags = commands.flatMap((command) => captures(helpFor(command), /^ {2}(--[\w-]+)/gm));
    expect(manual.match(/--[\w-]+/g)).to.include.members(flags);
  });

  it('has no link to a missing file or heading', () => {
    const links = PAGES.flatMap((page) => linksOf(page).map((link) => [page, link]));
    const broken = links.filter(([page, link]) => {
      const [path, anchor] = link.split('#');
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
    });
    expect(links).to.not.be.empty;
    expect(broken).to.deep.equal([]);
  });

  it("has every page in the README's links", () => {
    expect(linksOf('README.md')).to.include.members(PAGES.slice(1));
  });
});
