import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { parseJson } from '../../cli/options/json.ts';
import { launch, tempFolder } from '../support/cleanup.js';
import { runCommand } from '../support/command.js';
import { runHere } from './in-process.js';

describe("the command line's words", () => {
  for (const [name, file] of Object.entries({
    sandbox: 'sandbox/index',
    explain: 'explain/inputs',
    doctor: 'doctor/index',
    export: 'transfer/export',
    import: 'transfer/import',
    migrate: 'migrate',
  })) {
    it(`gives ${name} a help of its own, with all its flags and no others`, async () => {
      const { FLAGS } = await import(`../../cli/${file}.ts`);
      const [help, wrong] = [await runHere([name, '--help']), await runHere([name, '--colour'])];
      expect([help.code, wrong.code]).to.deep.equal([0, 2]);
      expect([...new Set(help.output.match(/(?<=--)[a-z-]+/g))]).to.have.members(Object.keys(FLAGS));
      expect(wrong.output).to.include("'--colour'").and.include(`${name} --help`);
      expect((await runHere(['--help'])).output).to.match(RegExp(`^  ${name} `, 'm'));
      for (const args of [
        ['help', name],
        [name, '-h'],
      ])
        expect(await runHere(args)).to.deep.equal(help);
    });
  }

  for (const [line, names] of [
    ['doctor --options', '--options'],
    ['doctor --options --json', '--options'],
    ['doctor --json=yes', '--json'],
    ['doctor -x', '-x'],
    ['doctor --constructor', '--constructor'],
    ['doctor now', 'now'],
    ['nurse', 'nurse'],
  ]) {
    it(`names the mistake in "${line}"`, async () => {
      const { code, output } = await runHere(line.split(' '));
      expect(code).to.equal(2);
      expect(output).to.include(`'${names}`).and.include('--help');
    });
  }

  it("prints the package's version, from any folder", async () => {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
    expect(await runCommand(['--version'], { cwd: tempFolder() })).to.deep.equal({ code: 0, output: `${version}\n` });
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
        expect(() => parseJson(broken)).to.throw(RegExp(`^line ${at + 1} `));
      }),
      { seed: 8259, numRuns: 300 },
    );
    expect(() => parseJson(lines.slice(0, 4).join('\n'))).to.throw('line 4');
    expect(() => parseJson(' \n')).to.throw('empty');
  });

  const MODULES = [
    ['syntax.mjs', 'export const options = {\n  a: 1\n  b: 2 };', /line 4 .*JavaScript/],
    ['syntax.cjs', 'module.exports = {\n  a: 1\n  b: 2 };', /line 4 .*JavaScript/],
    ['throws.mjs', "\nthrow new Error('Set REDIS_URL');", /line 3 .*Set REDIS_URL/],
    ['reads.mjs', "import fs from 'node:fs';\nfs.readFileSync('root.pem');", /line 3 .*no such file.*root\.pem/],
    ['parses.mjs', "JSON.parse('secret');", /line 2 .*JSON/],
    ['lacks.mjs', "import 'no-such-driver';", /'no-such-driver'/],
    ['misnames.mjs', "import { read_file } from 'node:fs';\nread_file();", /line 2 .*'read_file'/],
    ['nested.mjs', "import './syntax.mjs';", /imports has a syntax error/],
    ['stuck.mjs', 'await new Promise(() => {});', /never comes/],
    ['factory.mjs', 'export const options = {}, configuration = () => ({});', /'configuration'/],
    ['nothing.mjs', 'export const settings = {};', /'options'/],
    ['comma.json', '{\n  "audience": "secret",\n}', /line 4 .*JSON/],
  ];
  const ONLY_FOR_NODE = [['commonjs.js', 'export const options = {};', /line 2 .*\.mjs/]];
  const ONLY_FOR_TSX = [
    ['commonjs.ts', 'export const options = await {};', /line 2 .*\.mts/],
    ['syntax.mts', 'export const options: object = {\n  a: 1\n  b: 2 };', /line 4 .*TypeScript/],
  ];
  before(() => {
    for (const [name, content] of [...MODULES, ...ONLY_FOR_NODE, ...ONLY_FOR_TSX])
      writeFileSync(join(cwd, name), `\n${content}`);
    writeFileSync(join(cwd, 'package.json'), '{ "type": "commonjs" }');
    const entryPoints = ['cli/options/file.ts'];
    buildSync({ entryPoints, bundle: true, platform: 'node', format: 'esm', outfile: join(cwd, 'read.mjs') });
  });

  for (const [loader, flags, cases] of [
    ['Node alone', [], [...MODULES, ...ONLY_FOR_NODE]],
    ['tsx', [`--import=${import.meta.resolve('tsx')}`], [...MODULES, ...ONLY_FOR_TSX]],
  ]) {
    it(`is named with its fault, and not quoted, under ${loader}`, async () => {
      const script = `import { readOptionsFile } from './read.mjs';
        for (const name of process.argv.slice(1))
          await readOptionsFile(name).catch(({ message }) => console.log(JSON.stringify(message)));`;
      const args = [...flags, '--no-warnings', '--input-type=module', '-e', script, ...cases.map(([name]) => name)];
      const node = launch(process.execPath, args, { cwd });
      await node.exited;
      const messages = node.output.trim().split('\n');
      expect(messages, node.output).to.have.length(cases.length);
      for (const [index, [name, , says]] of cases.entries())
        expect(messages[index]).to.include(`--options ${name}`).and.match(says).and.not.include('secret');
    });
  }
});
