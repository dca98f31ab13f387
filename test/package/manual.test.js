import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { helpFor } from '../../cli/help.ts';

const PAGES = ['README.md', 'CHANGELOG.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter((file) =>
  file.endsWith('.md'),
);
/** The declarations of every entry point. public-types.test.js keeps them in step with the source. */
const TYPES = readFileSync('test/fixtures/public-types.txt', 'utf8');

const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, captured]) => captured);
const proseOf = (page) => readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '');
const linksOf = (page) => captures(proseOf(page), /\]\((?!https?:)([^)]+)\)/g);

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page) {
  const anchorOf = (heading) => heading.toLowerCase().replace(/[^\w -]/g, '');
  return captures(proseOf(page), /^#+ (.*)/gm).map((heading) => anchorOf(heading).replaceAll(' ', '-'));
}

/** The row of the reference's table under `heading` whose first cell has `name`. */
function rowOf(heading, name) {
  const section = proseOf('docs/reference.md')
    .split(/^## /m)
    .find((text) => text.startsWith(`${heading}\n`));
  const row = section.split('\n').find((line) => line.split('|')[1]?.includes(name));
  expect(row, `the row for ${name} under "${heading}"`).to.be.a('string');
  return row;
}

/** The names in a row that are inside a link. */
const linkedIn = (row) => captures(row, /\[((?:`[^`]+`|[^`\]])+)\]\(/g).flatMap((text) => captures(text, /`(.+?)`/g));

/** The members of an interface, or of the settings that a function takes. */
function bodyOf(name) {
  return new RegExp(`^export (?:interface|declare function) ${name}\\b.*?\\{\n(.*?)^\\}`, 'ms').exec(TYPES)[1];
}
const membersOf = (name) => captures(bodyOf(name), /^ {4}(\w+)\??[:(]/gm);

function exportsOf(file) {
  const header = `${file.replace('./dist/', '').replace(/js$/, 'd.ts')}\n`;
  const declarations = TYPES.split(/^\/\/ /m).find((text) => text.startsWith(header));
  return [
    ...captures(declarations, /^export (?:declare )?(?:interface|type|function|const|class) (\w+)/gm),
    ...captures(declarations, /^export (?:type )?\{(.+?)\}/gm).flatMap((list) => captures(list, /(\w+)(?:,| $)/g)),
  ];
}

function expectListed(listed, names) {
  expect(names).to.not.be.empty;
  expect(names.filter((name) => !listed.includes(name))).to.deep.equal([], 'docs/reference.md lacks these');
}

describe('the reference page', () => {
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const [path, file] of Object.entries(exports).filter(([, target]) => target.endsWith('.js'))) {
    it(`links every export of ${path}`, () => {
      expectListed(linkedIn(rowOf('Exports', path === '.' ? '(none)' : `\`${path.slice(1)}\``)), exportsOf(file));
    });
  }

  for (const [heading, owner, ...types] of [
    ['Options', 'openBankingDcr', 'Options'],
    ['Options', 'tokenGuard', 'GuardOptions', 'Requirement'],
    ['Options', 'applicationsConsole', 'ConsoleOptions'],
    ['Options', 'redisAdapter', 'RedisAdapterOptions'],
    ['Options', 'postgresAdapter', 'PostgresAdapterOptions'],
    ['Options', 'openBankingLicences', 'LicencesOptions'],
    ['Options', 'startSandboxDirectory', 'startSandboxDirectory'],
    ['Methods', 'dcr', 'OpenBankingDcr'],
    ['Methods', 'dcr.applications', 'Applications', 'Transfer'],
    ['Methods', 'dcr.consents', 'Consents'],
    ['Methods', 'dcr.history', 'History'],
    ['Methods', 'guard', 'TokenGuard'],
  ]) {
    it(`links all the ${heading.toLowerCase()} of ${owner}`, () => {
      expectListed(linkedIn(rowOf(heading, `\`${owner}\``)), types.flatMap(membersOf));
    });
  }

  it('links the options within an option', () => {
    const nested = [...bodyOf('Options').matchAll(/^ {4}(\w+)\??: (?:false \| )?\{\n(.*?)^ {4}\}/gms)];
    const names = nested.flatMap(([, outer, body]) => captures(body, /^ +(\w+)/gm).map((name) => `${outer}.${name}`));
    expectListed(linkedIn(rowOf('Options', 'Within those')), names);
  });

  it('links every command, and lists its flags', () => {
    const commands = captures(helpFor(), /^ {2}(\w+)/gm);
    expect(commands).to.not.be.empty;
    for (const command of commands) {
      const row = rowOf('Commands', `[\`${command}\`](`);
      expectListed(captures(row, /`(.+?)`/g), captures(helpFor(command), /^ {2}(--[\w-]+)/gm));
    }
  });
});

describe('the manual', () => {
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
