import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { postgresAdapter } from '../../adapters/postgres/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { TIMEOUT_MS } from '../../src/storage/failures.ts';
import { baseOptions, startBank } from '../support/bank.js';
import { expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { freePort, launch, tempFolder } from '../support/cleanup.js';
import { compiled, compiledUrl } from '../support/compiled.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { hostConfiguration } from '../support/provider.js';
import { listedIn } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { withShortLimit } from '../support/time-limits.js';
import { bankJwks, enrol } from '../support/world.js';
import { withRetiredKey, wso2Client } from '../support/wso2.js';
import { runHere, writeOptionsModule } from './in-process.js';

function expectEnd({ code, output }, expected, says) {
  expect(code, output).to.equal(expected);
  expect(output).to[typeof says === 'string' ? 'include' : 'match'](says);
}

describe('the commands export and import', () => {
  const cwd = tempFolder();
  const write = (name, content) => writeFileSync(join(cwd, name), content);
  const run = (line) => runHere(line.split(' '), { cwd });
  const SUSPENSION = '{"format":1,"type":"suspension","environment":"sandbox","softwareId":"x"}\n';
  let redis;

  function writeModule(name, { options, configuration } = {}) {
    const store = redisAdapter(redis.connect(), { prefix: `${name}:` });
    writeOptionsModule(join(cwd, `${name}.mjs`), { options: { ...baseOptions, store, ...options }, configuration });
  }

  function bankOf(name, exported) {
    writeModule(name, exported);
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
    expectEnd(exported, 0, /Applications: 2.*Suspensions: 1/);
    expect(statSync(join(cwd, 'all.jsonl')).mode & 0o777).to.equal(0o600);
    expect(readFileSync(join(cwd, 'all.jsonl'), 'utf8')).to.match(/^(?:\{[ -~]+\}\n){3}$/);

    const wrongKind = await run('import all.jsonl --options to.mjs');
    expectEnd(wrongKind, 1, /^3 records .*add --restore.*\n0 imported/m);
    expect(wrongKind.output).to.include("no 'configuration'").and.not.include('Record 1');
    expectEnd(await run('import all.jsonl --options to.mjs --restore --dry-run'), 0, /3 imported.*dry run/);
    expectEnd(await run('import all.jsonl --options to.mjs --restore'), 0, /^3 imported, 0 unchanged, 0 refused/);
    expect(await listedIn(to)).to.deep.equal(await listedIn(from));
  });

  it("imports an array as PowerShell saves it, by the provider's configuration, and names what it refuses", async () => {
    const configuration = hostConfiguration(bankJwks, { clients: [RESOURCE_SERVER] });
    const bank = await bankOf('wso2', { configuration });
    const tpp = await enrol();
    const good = await withRetiredKey(await wso2Client(tpp));
    const text = JSON.stringify([{ ...good, client_id: RESOURCE_SERVER.client_id }, 'CUT', good], null, 4);
    write('wso2.json', Buffer.from(`\uFEFF${text.replace('"CUT"', '{ cut }').replaceAll('\n', '\r\n')}`, 'utf16le'));

    const { code, output } = await run('import wso2.json --options wso2.mjs --trust-statements');
    expect(code, output).to.equal(1);
    expect(output)
      .to.match(/^resource-server: .*host's own/m)
      .and.match(/^Record 2: .*line \d\d /m)
      .and.include('1 imported, 0 unchanged, 2 refused.');
    expectStatus(await bank.token(tpp, good), 200);
  });

  it('ends only when the history and a slow onAudit have every event', async () => {
    const onAudit = ({ type }) => sleep(100).then(() => console.log(type));
    const bank = await bankOf('heard', { options: { onAudit } });
    const record = await wso2Client(await enrol());
    write('heard.json', JSON.stringify(record));
    expect((await run('import heard.json --options heard.mjs')).output).to.match(/^imported$/m);
    expect((await bank.dcr.history.list({ search: record.client_id })).items).to.have.length(1);
  });

  it('fails when a file is empty', async () => {
    writeModule('empty');
    for (const content of ['', '\ufeff\r\n', '[ ]']) {
      write('empty.jsonl', content);
      expectEnd(await run('import empty.jsonl --options empty.mjs --restore'), 2, /empty.jsonl .*no record/);
    }
  });

  it('says once that a file is of the wrong kind', async () => {
    writeModule('kind');
    const record = JSON.stringify(await wso2Client(await enrol()));
    for (const [content, says] of [
      [`${record}\n${record}`, /^2 records .*leave --restore out/],
      ['client_id,name\na,b\nc,d', /^kind.txt .*no JSON object/],
    ]) {
      write('kind.txt', content);
      const { code, output } = await run('import kind.txt --options kind.mjs --restore');
      expect([code, output.trim().split('\n').length], output).to.deep.equal([1, 2]);
      expect(output).to.match(says);
    }
  });

  describe('with a store that has never been used', () => {
    async function expectLeftAlone(module, place, isUntouched) {
      write('good.jsonl', SUSPENSION);
      const dry = await run(`import good.jsonl --options ${module} --restore --dry-run`);
      expectEnd(dry, 0, RegExp(`${place}.*\\n1 imported`));
      expectEnd(await run(`export good.jsonl --options ${module}`), 2, place);
      expect([readFileSync(join(cwd, 'good.jsonl'), 'utf8'), await isUntouched()]).to.deep.equal([SUSPENSION, true]);

      await run(`doctor --options ${module}`);
      expectEnd(await run(`export new.jsonl --options ${module}`), 0, 'Applications: 0');
      expectEnd(await run(`export good.jsonl --options ${module}`), 2, 'kept');
      expect(readFileSync(join(cwd, 'good.jsonl'), 'utf8')).to.equal(SUSPENSION);
    }

    it('exports nothing from a mistyped Redis prefix, and writes no key there', async () => {
      writeModule('mistyped');
      const admin = redis.connect();
      const isUntouched = async () => (await admin.keys('mistyped:*')).length === 0;
      await expectLeftAlone('mistyped.mjs', "prefix 'mistyped:'", isUntouched);
    });

    it('exports nothing from a mistyped Postgres schema, and makes none', async function () {
      needs(this, 'postgres');
      const postgres = await startPostgres();
      const admin = postgres.connect();
      for (const [schema, exported] of Object.entries({
        obie_drc: (store) => ({ options: { ...baseOptions, store } }),
        public: (adapter) => ({ options: baseOptions, configuration: { ...hostConfiguration(bankJwks), adapter } }),
      })) {
        writeOptionsModule(join(cwd, `${schema}.mjs`), exported(postgresAdapter(postgres.connect(), { schema })));
        const isUntouched = async () =>
          (await admin.query('select from pg_tables where schemaname = $1', [schema])).rowCount === 0;
        await expectLeftAlone(`${schema}.mjs`, `schema '${schema}'`, isUntouched);
      }
    });
  });

  it('shows progress on a terminal', async function () {
    needs(this, 'script');
    await (await bankOf('shown')).onboard();
    // The commands run in processes of their own, so this module makes its own store.
    write(
      'shown.mjs',
      `import { Redis } from '${import.meta.resolve('ioredis')}';
      import { redisAdapter } from '${compiledUrl('adapters/redis/index.ts')}';
      const store = redisAdapter(new Redis('${redis.url}'), { prefix: 'shown:' });
      export const options = { ...${JSON.stringify(baseOptions)}, store };`,
    );
    const main = `"${process.execPath}" "${compiled('cli/main.ts')}"`;
    const commands = ['export', 'import --restore'].map((name) => `${main} ${name} shown.jsonl --options shown.mjs`);
    const child = launch('script', ['-qec', commands.join(' && '), join(cwd, 'typescript')], { cwd });
    await child.exited;
    expect(child.output).to.match(/Exporting record 1\r.*Wrote.*Importing record 1\r.*1 unchanged/s);
  });

  it('exits with 3 when the store is down, and leaves the last export as it was', async () => {
    writeModule('down', { options: { store: redisAdapter(redis.connect({ port: await freePort() })) } });
    write('last.jsonl', SUSPENSION);
    for (const line of ['export last.jsonl --options down.mjs', 'import last.jsonl --options down.mjs --restore'])
      expectEnd(await withShortLimit(TIMEOUT_MS, () => run(line)), 3, /store .*Redis: /);
    expect(readFileSync(join(cwd, 'last.jsonl'), 'utf8')).to.equal(SUSPENSION);
    expect(readdirSync(cwd).filter((name) => name.startsWith('last'))).to.have.length(1);
  });

  describe('when misused', () => {
    before(async () => {
      await (await bankOf('any')).applications.list();
      write('no-store.json', JSON.stringify(baseOptions));
    });

    for (const [says, line] of [
      ['one file', 'export --options any.mjs'],
      ['one file', 'import a.jsonl b.jsonl --options any.mjs'],
      ['--options <module>', 'import x.jsonl'],
      ['no store', 'export x.jsonl --options no-store.json'],
      ['absent.jsonl: no such file', 'import absent.jsonl --options any.mjs --restore'],
      [/read \.: .*directory/, 'import . --options any.mjs --restore'],
      ['absent/x.jsonl: no such file', 'export absent/x.jsonl --options any.mjs'],
      ['not a directory', 'export any.mjs/x.jsonl --options any.mjs'],
      ['is the options module', 'export ./any.mjs --options any.mjs'],
      ['not an ordinary file', 'export . --options any.mjs'],
    ]) {
      it(`exits with 2 for "${line}"`, async () => expectEnd(await run(line), 2, says));
    }
  });
});
