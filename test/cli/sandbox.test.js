import { execSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { freePort, tempFolder } from '../support/cleanup.js';
import { runCommand, startCommand } from '../support/command.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

const steps = (output) =>
  [...output.matchAll(/^ {2}(ok|FAILED) +(\w+)/gm)].map(([, result, name]) => `${name} ${result}`);
const WALK = ['discover', 'register', 'token', 'read', 'update', 'delete', 'gone'].map((name) => `${name} ok`);

describe('the sandbox', () => {
  it('walks a TPP through in memory, and leaves no files with --once', async () => {
    const cwd = tempFolder();
    const { code, output } = await runCommand(['sandbox', '--once'], { cwd });
    expect([code, steps(output), readdirSync(cwd)], output).to.deep.equal([0, WALK, []]);
  });

  it('walks a TPP through in Redis', async function () {
    needs(this, 'redis-server');
    const redis = await startRedis();
    const { code, output } = await runCommand(['sandbox', '--once'], { env: { REDIS_URL: redis.url } });
    expect([code, steps(output)], output).to.deep.equal([0, WALK]);
    expect(await redis.connect().get('sandbox:{clients}:format')).to.equal('1');
  });

  it('exits with 1 when a step fails', async () => {
    const { code, output } = await runCommand(['sandbox', '--once'], {
      env: { REDIS_URL: `redis://127.0.0.1:${await freePort()}` },
    });
    expect([code, steps(output)], output).to.deep.equal([1, ['discover ok', 'register FAILED']]);
  });

  it('stays up with curl lines that work when pasted, and a console', async function () {
    needs(this, 'curl');
    const cwd = join(tempFolder(), "a TPP's folder");
    await mkdir(cwd);
    const sandbox = startCommand(['sandbox'], { cwd });
    const [, link] = await sandbox.printed(/console: (\S+)\n\nPress/);

    const statuses = sandbox.output
      .match(/^curl .*/gm)
      .map((line) => /^HTTP\S+ (\d+)/.exec(execSync(line, { stdio: 'pipe' }))[1]);
    expect(statuses).to.deep.equal(['201', '200', '200', '200', '204']);
    expect(await (await fetch(link)).text())
      .to.include('Example Checkout')
      .and.include('Suspended');
    expect((await fetch(new URL('/', link))).status).to.equal(403);
    expect(readFileSync(join(cwd, '.sandbox/.gitignore'), 'utf8')).to.equal('*\n');

    const options = { cwd: join(cwd, '.sandbox'), env: { NODE_EXTRA_CA_CERTS: 'ca.pem' } };
    const explained = await runCommand(
      ['explain', 'request.jwt', '--cert', 'transport.pem', '--options', 'options.json'],
      options,
    );
    expect(explained.code, explained.output).to.equal(0);
    await sandbox.stop('SIGINT');
    expect(sandbox.exitCode).to.equal(0);
  });
});
