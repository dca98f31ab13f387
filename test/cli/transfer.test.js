import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { baseOptions, startBank } from '../support/bank.js';
import { expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { freePort, launch, tempFolder } from '../support/cleanup.js';
import { runCommand } from '../support/command.js';
import { compiled, compiledUrl } from '../support/compiled.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { hostConfiguration } from '../support/provider.js';
import { listedIn } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { bankJwks, enrol } from '../support/world.js';
import { withRetiredKey, wso2Client } from '../support/wso2.js';

describe('the commands export and import', () => {
  const cwd = tempFolder();
  const write = (name, content) => writeFileSync(join(cwd, name), content);
  const run = (line) => runCommand(line.split(' '), { cwd });
  let redis;

  function writeModule(name, { port = redis.port, more = '' } = {}) {
    write(
      `${name}.mjs`,
      `import { Redis } from '${import.meta.resolve('ioredis')}';
      import { redisAdapter } from '${compiledUrl('adapters/redis/index.ts')}';
      const store = redisAdapter(new Redis(${port}, '127.0.0.1').on('error', () => {}), { prefix: '${name}:' });
      export const options = { ...${JSON.stringify(baseOptions)}, store };
      ${more}`,
    );
  }

  function bankOf(name, more) {
    writeModule(name, { more });
    const store = redisAdapter(redis.connect(), { prefix: `${name}:` });
    return startBank({ options: { store, useSoftwareIdAsName: false } });
  }

  before(async function () {
    needs(this, 'redis-server');
    redis = await startRedis();
  });

  it('exports to a file that only its owner can read, and restores it', async () => {
    const [from, to] = await Promise.all([bankOf('from'), bankOf('to')]);
    await from.onboard({}, await enrol({ software_client_name: 'Société 🏦' }));
    await from.applications.suspend((await from.onboard()).id);
    write('all.jsonl', 'an earlier export, which anyone can read');

    const exported = await run('export all.jsonl --options from.mjs');
    expect(exported).to.deep.equal({ code: 0, output: 'Wrote all.jsonl. Applications: 2. Suspensions: 1.\n' });
    expect(statSync(join(cwd, 'all.jsonl')).mode & 0o777).to.equal(0o600);
    expect(readFileSync(join(cwd, 'all.jsonl'), 'utf8')).to.match(/^(?:\{[ -~]+\}\n){3}$/);

    const [wrongKind, dry] = await Promise.all([
      run('import all.jsonl --options to.mjs'),
      run('import all.jsonl --options to.mjs --restore --dry-run'),
    ]);
    expect([wrongKind.code, dry.code]).to.deep.equal([1, 0]);
    expect(wrongKind.output).to.include(
      '3 records are from export. To bring an export back, add --restore.\n0 imported',
    );
    expect(wrongKind.output).to.include("exports no 'configuration'").and.not.include('Record 1');
    expect(dry.output).to.include('3 imported').and.include('nothing was written');
    const restored = await run('import all.jsonl --options to.mjs --restore');
    expect(restored).to.deep.equal({ code: 0, output: '3 imported, 0 unchanged, 0 refused.\n' });
    expect(await listedIn(to)).to.deep.equal(await listedIn(from));
  });

  it("imports an array as PowerShell saves it, by the provider's configuration, and names what it refuses", async () => {
    const configuration = hostConfiguration(bankJwks, { clients: [RESOURCE_SERVER] });
    const bank = await bankOf('wso2', `export const configuration = ${JSON.stringify(configuration)};`);
    const tpp = await enrol();
    const good = await withRetiredKey(await wso2Client(tpp));
    const text = JSON.stringify([{ ...good, client_id: RESOURCE_SERVER.client_id }, 'CUT', good], null, 4);
    write('wso2.json', Buffer.from(`\uFEFF${text.replace('"CUT"', '{ cut }').replaceAll('\n', '\r\n')}`, 'utf16le'));

    const { code, output } = await run('import wso2.json --options wso2.mjs --trust-statements');
    expect(code, output).to.equal(1);
    expect(output)
      .to.match(/^resource-server: The client id is taken by one of the host's own clients/m)
      .and.match(/^Record 2: What starts on line \d\d is not valid JSON/m)
      .and.include('1 imported, 0 unchanged, 2 refused.');
    expectStatus(await bank.token(tpp, good), 200);
  });

  it('ends only when the history and a slow onAudit have every event', async () => {
    const listener =
      'options.onAudit = ({ type }) => new Promise((done) => setTimeout(done, 300)).then(() => console.log(type));';
    const bank = await bankOf('heard', listener);
    const record = await wso2Client(await enrol());
    write('heard.json', JSON.stringify(record));
    expect((await run('import heard.json --options heard.mjs')).output).to.match(/^imported$/m);
    expect((await bank.dcr.history.list({ search: record.client_id })).items).to.have.length(1);
  });

  it('fails when a file is empty', async () => {
    writeModule('empty');
    for (const content of ['', '\ufeff\r\n', '[ ]']) {
      write('empty.jsonl', content);
      const { code, output } = await run('import empty.jsonl --options empty.mjs --restore');
      expect([code, output.includes('empty.jsonl holds no record')], output).to.deep.equal([2, true]);
    }
  });

  it('says once that a file is of the wrong kind', async () => {
    writeModule('kind');
    const record = JSON.stringify(await wso2Client(await enrol()));
    for (const [content, says] of [
      [`${record}\n${record}`, /^2 records are not from export.*leave --restore out/],
      ['client_id,name\na,b\nc,d', /^kind.txt holds no JSON object/],
    ]) {
      write('kind.txt', content);
      const { code, output } = await run('import kind.txt --options kind.mjs --restore');
      expect([code, output.trim().split('\n').length], output).to.deep.equal([1, 2]);
      expect(output).to.match(says);
    }
  });

  describe('with a store that has never been used', () => {
    const LAST = '{"format":1,"type":"suspension","environment":"sandbox","softwareId":"x"}\n';

    async function expectLeftAlone(module, says, isUntouched) {
      write('good.jsonl', LAST);
      const dry = await run(`import good.jsonl --options ${module} --restore --dry-run`);
      expect(dry.output).to.include(`${says}. An import will set it up.`).and.include('1 imported');
      const { code, output } = await run(`export good.jsonl --options ${module}`);
      expect([code, output.includes(`${says}, so nothing was exported`)], output).to.deep.equal([2, true]);
      expect([readFileSync(join(cwd, 'good.jsonl'), 'utf8'), await isUntouched()]).to.deep.equal([LAST, true]);

      await run(`doctor --options ${module}`);
      expect(await run(`export new.jsonl --options ${module}`)).to.include({ code: 0 });
      expect((await run(`export good.jsonl --options ${module}`)).output).to.include('that file was kept');
      expect(readFileSync(join(cwd, 'good.jsonl'), 'utf8')).to.equal(LAST);
    }

    it('exports nothing from a mistyped Redis prefix, and writes no key there', async () => {
      writeModule('mistyped');
      const admin = redis.connect();
      const isUntouched = async () => (await admin.keys('mistyped:*')).length === 0;
      await expectLeftAlone('mistyped.mjs', "under the prefix 'mistyped:'", isUntouched);
    });

    it('exports nothing from a mistyped Postgres schema, and makes none', async function () {
      needs(this, 'postgres');
      const postgres = await startPostgres();
      const admin = postgres.connect();
      const configuration = JSON.stringify(hostConfiguration(bankJwks));
      for (const [schema, says, exported] of [
        ['obie_drc', "none of the plugin's tables in the schema 'obie_drc'", 'options.store = adapter;'],
        [
          'public',
          "none of the plugin's tables in the schema 'public'",
          `export const configuration = { ...${configuration}, adapter };`,
        ],
      ]) {
        write(
          'postgres.mjs',
          `import pg from '${import.meta.resolve('pg')}';
          import { postgresAdapter } from '${compiledUrl('adapters/postgres/index.ts')}';
          const adapter = postgresAdapter(new pg.Pool({ connectionString: '${postgres.url}' }), { schema: '${schema}' });
          export const options = ${JSON.stringify(baseOptions)};
          ${exported}`,
        );
        const isUntouched = async () =>
          (await admin.query('select from pg_tables where schemaname = $1', [schema])).rowCount === 0;
        await expectLeftAlone('postgres.mjs', says, isUntouched);
      }
    });
  });

  it('shows progress on a terminal', async function () {
    needs(this, 'script');
    await (await bankOf('shown')).onboard();
    const main = `"${process.execPath}" "${compiled('cli/main.ts')}"`;
    const commands = ['export', 'import --restore'].map((name) => `${main} ${name} shown.jsonl --options shown.mjs`);
    const child = launch('script', ['-qec', commands.join(' && '), join(cwd, 'typescript')], { cwd });
    await child.exited;
    expect(child.output).to.match(/Exporting record 1\r.*Wrote.*Importing record 1\r.*1 unchanged/s);
  });

  it('exits with 3 when the store is down, and leaves the last export as it was', async () => {
    writeModule('down', { port: await freePort() });
    const last = '{"format":1,"type":"suspension","environment":"sandbox","softwareId":"x"}\n';
    write('last.jsonl', last);
    const lines = ['export last.jsonl --options down.mjs', 'import last.jsonl --options down.mjs --restore'];
    for (const { code, output } of await Promise.all(lines.map(run))) {
      expect(code, output).to.equal(3);
      expect(output).to.include('store cannot be reached').and.include('Redis: ');
    }
    expect(readFileSync(join(cwd, 'last.jsonl'), 'utf8')).to.equal(last);
    expect(readdirSync(cwd).filter((name) => name.startsWith('last'))).to.have.length(1);
  });

  for (const [says, line] of [
    ['export takes one file', 'export --options any.mjs'],
    ["import needs the bank's --options", 'import x.jsonl'],
    ['names no store', 'export x.jsonl --options no-store.json'],
    ['cannot read absent.jsonl: there is no such file or folder', 'import absent.jsonl --options any.mjs --restore'],
    ['cannot read .: it is a folder', 'import . --options any.mjs --restore'],
    ['cannot write absent/x.jsonl: there is no such', 'export absent/x.jsonl --options any.mjs'],
    ['a part of its path is not a folder', 'export any.mjs/x.jsonl --options any.mjs'],
    ['is the options module', 'export ./any.mjs --options any.mjs'],
    ['not an ordinary file', 'export . --options any.mjs'],
  ]) {
    it(`exits with 2 and says "${says}"`, async () => {
      await (await bankOf('any')).applications.list();
      write('no-store.json', JSON.stringify(baseOptions));
      const { code, output } = await run(line);
      expect([code, output.includes(says)], output).to.deep.equal([2, true]);
    });
  }
});

describe('--version', () => {
  it("prints the package's version", async () => {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
    expect(await runCommand(['--version'], { cwd: tempFolder() })).to.deep.equal({ code: 0, output: `${version}\n` });
  });
});
