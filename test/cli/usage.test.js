import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { readOptionsFile } from '../../cli/options/file.ts';
import { parseJson } from '../../cli/options/json.ts';
import { readArguments } from '../../cli/usage.ts';
import { launch, rejection, tempFolder } from '../support/cleanup.js';
import { runCommand } from '../support/command.js';

describe("the command line's words", () => {
  it('gives each command a help of its own, with all its flags and no others', async () => {
    const flagsIn = (text) => [...new Set(text.match(/--[a-z-]+/g))];
    const all = (await runCommand(['--help'])).output;
    for (const name of ['sandbox', 'explain', 'doctor', 'export', 'import']) {
      const [help, wrong] = await Promise.all([runCommand([name, '--help']), runCommand([name, '--colour'])]);
      const [, flags] = /there is no option '--colour'; use one of (.*)/.exec(wrong.output);
      expect([help.code, wrong.code]).to.deep.equal([0, 2]);
      expect(flagsIn(help.output)).to.have.members(flagsIn(flags));
      expect(wrong.output).to.include(`Run oidc-provider-obie-dcr ${name} --help`);
      expect(all).to.match(RegExp(`^  ${name} `, 'm'));
    }
    expect(await runCommand(['help', 'export'])).to.deep.equal(await runCommand(['export', '-h']));
  });

  it('names each mistake in the arguments', () => {
    const options = { port: { type: 'string' }, once: { type: 'boolean' } };
    for (const [line, says] of [
      ['--port', '--port needs a value'],
      ['--port --once', '--port needs a value'],
      ['--once=yes', '--once takes no value'],
      ['-x', "there is no option '-x'; use one of --port, --once"],
      ['--constructor', "there is no option '--constructor'; use one of --port, --once"],
      ['now', "'now' is not an option, and this command takes nothing else"],
    ])
      expect(() => readArguments({ args: line.split(' '), options })).to.throw(RegExp(`^${says}$`));
    for (const line of ['--port -', '--port=--once'])
      expect(readArguments({ args: line.split(' '), options }).values).to.have.keys('port');
  });
});

describe('a broken options file', () => {
  const cwd = tempFolder();

  it('gets the line of its fault, as JSON', () => {
    const lines = JSON.stringify(
      { audience: 'a', list: [1, true, 'at position 99999'], inner: { ttl: 5 } },
      null,
      2,
    ).split('\n');
    const place = fc.nat(lines.length - 1);
    const fault = fc.constantFrom('// note', "'a'", 'x', '"open', '=', '"\\q"');
    fc.assert(
      fc.property(place, fault, fc.constantFrom('\n', '\r\n', '\r'), (at, text, end) => {
        const broken = lines.toSpliced(at, 0, text).join(end);
        expect(() => parseJson(broken)).to.throw(RegExp(`^line ${at + 1} is not valid JSON`));
      }),
      { seed: 8259, numRuns: 300 },
    );
    expect(() => parseJson(lines.slice(0, 4).join('\n'))).to.throw('it ends at line 4');
    expect(() => parseJson(' \n')).to.throw('it is empty');
  });

  const MODULES = [
    ['syntax.mjs', 'export const options = {\n  a: 1\n  b: 2 };', 'line 4 is not valid JavaScript'],
    ['syntax.cjs', 'module.exports = {\n  a: 1\n  b: 2 };', 'line 4 is not valid JavaScript'],
    ['throws.mjs', "\nthrow new Error('Set REDIS_URL');", 'line 3 throws: Set REDIS_URL'],
    [
      'reads.mjs',
      "import fs from 'node:fs';\nfs.readFileSync('root.pem');",
      'line 3 cannot read root.pem: there is no such file or folder',
    ],
    ['parses.mjs', "JSON.parse('{ secret');", 'line 2 reads JSON that is not valid'],
    [
      'lacks.mjs',
      "import 'no-such-driver';",
      "line 2 imports 'no-such-driver', which is not there. Check the name, or install the package",
    ],
    [
      'misnames.mjs',
      "import { read_file } from 'node:fs';\nread_file();",
      "line 2 imports a name that the module does not export: 'read_file'",
    ],
    [
      'nested.mjs',
      "import './syntax.mjs';",
      'a module that it imports has a syntax error. Run the file by itself to see where',
    ],
    [
      'subpath.mjs',
      "import 'driver/postgress';",
      "line 2 imports 'driver/postgress', which is not an entry point of its package. Check the name",
    ],
    ['pem.mjs', "import './ca.pem';", "line 2 imports './ca.pem', which is not JavaScript. Read it with readFileSync"],
    ['folder.mjs', "import fs from 'node:fs';\nfs.readFileSync('.');", 'line 3 cannot read a file: it is a folder'],
    ['stuck.mjs', 'await new Promise(() => {});', 'it awaits something that never comes'],
  ];
  /** tsx loads these. */
  const FOR_NODE_ALONE = [
    ['commonjs.js', 'export const options = {};', "line 2 needs an ES module. End the file's name in .mjs"],
    [
      'json.mjs',
      "import './package.json';",
      "line 2 imports './package.json', which is JSON. Add with { type: 'json' }",
    ],
    [
      'directory.mjs',
      "import './node_modules';",
      "line 2 imports './node_modules', which is a folder. Name the file in it",
    ],
  ];
  const FILES = [
    ...MODULES,
    ['commonjs.ts', 'export const options = await {};', "line 2 needs an ES module. End the file's name in .mts"],
    ['syntax.mts', 'export const options: object = {\n  a: 1\n  b: 2 };', 'line 4 is not valid TypeScript'],
    ['comma.json', '{\n  "audience": "a",\n}', 'line 4 is not valid JSON.*'],
  ];
  before(() => {
    mkdirSync(join(cwd, 'node_modules/driver'), { recursive: true });
    const others = [
      ['package.json', '{ "type": "commonjs" }'],
      ['node_modules/driver/package.json', '{ "exports": {} }'],
      ['ca.pem', ''],
    ];
    for (const [name, content] of [...FILES, ...FOR_NODE_ALONE, ...others])
      writeFileSync(join(cwd, name), `\n${content}`);
  });

  for (const [name, , says] of FILES) {
    it(`is told "${says}" as ${name}`, async () => {
      const { code, output } = await runCommand(['doctor', '--options', name], { cwd, withTsx: true });
      expect(code).to.equal(2);
      expect(output.split('\n')[0]).to.match(RegExp(`^oidc-provider-obie-dcr: cannot use --options ${name}: ${says}$`));
    });
  }

  it('is told that its configuration is no object', async () => {
    const path = join(cwd, 'factory.mjs');
    writeFileSync(path, 'export const options = {};\nexport const configuration = () => ({});');
    expect((await rejection(readOptionsFile(path))).message).to.include("its 'configuration' is not an object");
  });

  it('is told the same by a Node that has no TypeScript loader', async () => {
    const cases = [...MODULES, ...FOR_NODE_ALONE];
    const entryPoints = ['cli/options/module.ts'];
    buildSync({ entryPoints, bundle: true, platform: 'node', format: 'esm', outfile: join(cwd, 'load.mjs') });
    const script = `import { loadModule } from './load.mjs';
      for (const name of process.argv.slice(1)) await loadModule(name).catch(({ message }) => console.log(message));`;
    const node = launch(
      process.execPath,
      ['--no-warnings', '--input-type=module', '-e', script, ...cases.map(([name]) => name)],
      {
        cwd,
      },
    );
    await node.exited;
    expect(node.output.trim().split('\n')).to.deep.equal(cases.map(([, , says]) => says));
  });
});
