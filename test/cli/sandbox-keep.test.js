import { execSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { issue, pemOf } from '../../src/testing/authority.ts';
import { eventually, launch, listen, reservePort, tempFolder } from '../support/cleanup.js';
import { runCommand, startCommand } from '../support/command.js';
import { compiled } from '../support/compiled.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { runHere } from './in-process.js';

const OWN_URI = 'https://tpp.test:8443/callback';
const OWN_APP = ['--keep', '--plain-json', '--redirect-uri', 'https://tpp.test/other', '--redirect-uri', OWN_URI];
const keptIn = (cwd) => join(cwd, '.sandbox/kept.json');
const kept = (cwd) => JSON.parse(readFileSync(keptIn(cwd), 'utf8'));

async function start(cwd, args, env) {
  const sandbox = startCommand(['sandbox', ...args], { cwd, env });
  await sandbox.printed(/Press Ctrl/);
  sandbox.links = [/Discovery +(\S+)/, /console: (\S+)/, /Open (\S+) in/].map((link) => link.exec(sandbox.output)?.[1]);
  return sandbox;
}

/** The first sandbox in a folder chooses the ports, and no other test may get them before the next one starts. */
async function stopAndKeepPorts(sandbox, cwd, signal) {
  await sandbox.stop(signal);
  await Promise.all(Object.values(kept(cwd).ports).map(reservePort));
}

/** The app has its own copy of the sandbox's files, from before any restart. */
function ownApp(cwd, { links: [discoveryUrl] }) {
  const folder = tempFolder();
  cpSync(join(cwd, '.sandbox'), folder, { recursive: true });
  return async (redirectUri = OWN_URI) => {
    const app = launch(process.execPath, [compiled('test/support/own-app.js'), discoveryUrl, redirectUri], {
      cwd: folder,
    });
    const [code] = await app.exited;
    if (code !== 0) return { refusal: app.output };
    return JSON.parse(app.output);
  };
}

describe("the sandbox, with a TPP's own app", () => {
  const idsIn = ({ records }) => records.flatMap(({ client }) => client?.client_id ?? []);

  /** What a sandbox keeps after one run. */
  let original;
  before(async () => {
    const cwd = tempFolder();
    await stopAndKeepPorts(await start(cwd, ['--keep']), cwd, 'SIGINT');
    original = kept(cwd);
  });

  /** A folder with that file, after `change`. */
  async function changed(change) {
    const [folder, state] = [tempFolder(), structuredClone(original)];
    const text = (await change?.(state)) ?? JSON.stringify(state);
    mkdirSync(join(folder, '.sandbox'));
    writeFileSync(keptIn(folder), text);
    return { folder, text };
  }

  it('lets openid-client register with its own redirect URI, and take a token after each restart', async () => {
    const cwd = tempFolder();
    const first = await start(cwd, OWN_APP);
    const run = ownApp(cwd, first);
    expect((await run('https://tpp.test/unlisted')).refusal).to.include('invalid_redirect_uri');
    const before = await run();
    expect(before, before.refusal).to.include({ scope: 'accounts' });
    expect(before.client.redirect_uris).to.deep.equal([OWN_URI]);
    expect(statSync(keptIn(cwd)).mode & 0o777).to.equal(0o600);

    // With no chance to save at its end.
    await eventually(() => expect(idsIn(kept(cwd))).to.include(before.client.client_id));
    const ids = idsIn(kept(cwd));
    await stopAndKeepPorts(first, cwd, 'SIGKILL');
    const second = await start(cwd, OWN_APP);
    expect(await run()).to.deep.equal(before);
    expect(second.links).to.deep.equal(first.links);
    expect(await (await fetch(second.links[1])).text()).to.include('Suspended');

    const rival = await runCommand(['sandbox', '--keep'], { cwd });
    expect(rival.code).to.equal(2);
    expect(rival.output).to.match(/port \d+ is in use.*--keep/);

    await second.stop('SIGINT');
    expect([second.exitCode, idsIn(kept(cwd))]).to.deep.equal([0, ids]);
    const third = await start(cwd, ['--keep']);
    expect(await run()).to.deep.equal(before);
    await third.stop('SIGINT');
  });

  it('makes a new client for the curl lines when they have deleted theirs', async function () {
    needs(this, 'curl');
    const { folder } = await changed((state) => {
      state.records = state.records.filter(({ client }) => client?.client_id !== state.clients.managed);
    });
    const sandbox = await start(folder, ['--keep']);
    const answer = execSync(/^curl .*-X DELETE.*/m.exec(sandbox.output)[0], { stdio: 'pipe', encoding: 'utf8' });
    expect(answer).to.match(/^HTTP\S+ 204/);
    await sandbox.stop('SIGINT');
    const { managed, reader } = kept(folder).clients;
    expect(idsIn(kept(folder)))
      .to.include(reader)
      .and.not.include(managed);
  });

  it('stays up, with its console, when the kept TPP is suspended', async () => {
    const { folder } = await changed(({ records, tpp: { softwareId } }) => {
      records.unshift({ format: 1, type: 'suspension', environment: 'sandbox', softwareId });
    });
    const sandbox = await start(folder, ['--keep']);
    expect(sandbox.output).to.match(/no curl lines.*suspended.*console: /s);
    await sandbox.stop();
  });

  for (const [says, change] of Object.entries({
    'still open': (state) => JSON.stringify(state).slice(0, -40),
    'directory.ca': ({ directory }) => {
      directory.ca.key = directory.root.key;
    },
    'have expired': async ({ directory }) => {
      directory.root = pemOf(await issue({ subject: 'CN=Old', kind: 'ca', notAfter: new Date(Date.now() - 1000) }));
    },
    'is refused': ({ records }) => {
      records.at(-1).client.software_id = 'other';
    },
  })) {
    it(`says "${says}" of a kept file, and leaves that file as it is`, async () => {
      const { folder, text } = await changed(change);
      const { code, output } = await runCommand(['sandbox', '--keep', '--once'], { cwd: folder });
      expect([code, output.includes(says), output.includes('Delete that file')], output).to.deep.equal([2, true, true]);
      expect(readFileSync(keptIn(folder), 'utf8')).to.equal(text);
    });
  }

  it('leaves its clients to Redis, where it has one', async function () {
    needs(this, 'redis-server');
    const [folder, env] = [tempFolder(), { REDIS_URL: (await startRedis()).url }];
    const first = await start(folder, OWN_APP, env);
    const run = ownApp(folder, first);
    const before = await run();
    await stopAndKeepPorts(first, folder, 'SIGINT');
    const second = await start(folder, OWN_APP, env);
    expect(await run())
      .to.deep.equal(before)
      .and.include({ scope: 'accounts' });
    await second.stop();
    expect(JSON.parse(readFileSync(keptIn(folder), 'utf8')).records).to.deep.equal([]);
  });

  it('is a new sandbox without --keep, and takes no plain JSON without --plain-json', async () => {
    const { folder: cwd, text: before } = await changed();
    const sandbox = await start(cwd, ['--redirect-uri', OWN_URI]);
    expect((await ownApp(cwd, sandbox)()).refusal).to.include('invalid_client_metadata');
    await sandbox.stop('SIGINT');
    expect(sandbox.exitCode).to.equal(0);
    expect(readFileSync(join(cwd, '.sandbox/transport.pem'), 'utf8')).not.to.equal(kept(cwd).tpp.transport.cert);
    expect(readFileSync(keptIn(cwd), 'utf8')).to.equal(before);
  });

  it('says what is wrong with a redirect URI or a port', async () => {
    const port = String(await listen(createServer()));
    for (const [run, args, says] of [
      [runHere, ['--redirect-uri', 'https://localhost:3000/cb'], /localhost.*hosts file/],
      [runHere, ['--redirect-uri', 'http://tpp.test/cb'], /not an https URL/],
      [runHere, ['--port', '65536'], /--port .*65535/],
      [runCommand, ['--port', port], RegExp(`port ${port} is in use.*--port`)],
    ]) {
      const { code, output } = await run(['sandbox', '--once', ...args], { cwd: tempFolder() });
      expect(code, output).to.equal(2);
      expect(output).to.match(says);
    }
  });
});
