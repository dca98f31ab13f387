import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { calculateJwkThumbprint } from 'jose';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { examine } from '../../cli/doctor/examine.ts';
import { TIMEOUT_MS } from '../../src/storage/failures.ts';
import { issue } from '../../src/testing/authority.ts';
import { baseOptions, configuration, hostAdapter, startBank } from '../support/bank.js';
import { freePort, tempFolder } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { runCommand } from '../support/command.js';
import { compiledUrl } from '../support/compiled.js';
import { startPostgres } from '../support/postgres.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { withShortLimit } from '../support/time-limits.js';
import { bankJwks, otherRsaKey, sandbox, startKeystore } from '../support/world.js';
import { runHere, writeOptionsModule } from './in-process.js';

describe('doctor', () => {
  const cwd = tempFolder();
  const [own] = baseOptions.directories;
  const statuses = (checks) => checks.map(({ name, status }) => `${name} ${status}`);
  const troubleOf = async (options, file) =>
    (
      await examine({ options: { ...baseOptions, findConsent() {}, store: memoryAdapter(), ...options }, ...file })
    ).filter(({ status }) => status !== 'ok');

  function doctor(name, content, ...args) {
    if (typeof content === 'string') writeFileSync(join(cwd, name), content);
    else writeOptionsModule(join(cwd, name), { options: { ...baseOptions, ...content } });
    return runHere(['doctor', '--options', name, ...args], { cwd });
  }

  it('exits with 0 and a line for each check, and says that it saw no store', async () => {
    const { code, output } = await doctor('good.json', JSON.stringify(baseOptions));
    expect(code, output).to.equal(0);
    expect(output).to.match(
      /^ok +options .*\nwarning +consents .*findConsent.*\nok +directory .* 1 signing key\nok +anchors .*\n\n.* no store/,
    );
  });

  it('exits with 0 for warnings and with 1 for a store that is down, also as JSON', async function () {
    needs(this, 'redis-server');
    const redis = await startRedis(['maxmemory-policy allkeys-lru']);
    const careless = await doctor('careless.mjs', { store: redisAdapter(redis.connect()) }, '--json');
    await redis.stop();
    const store = redisAdapter(redis.connect());
    const down = await withShortLimit(TIMEOUT_MS, () => doctor('down.mjs', { store }));
    expect([careless.code, down.code]).to.deep.equal([0, 1]);
    const { ok, checks } = JSON.parse(careless.output);
    expect([ok, ...statuses(checks).slice(4)]).to.deep.equal([
      true,
      'store ok',
      'eviction warning',
      'persistence warning',
      'appendfsync warning',
    ]);
    expect(down.output).to.match(/^FAILED +store .*Redis/m);
  });

  it('checks a Postgres, gives the SQL for a role that may not make tables, and ends when it hangs', async function () {
    needs(this, 'postgres');
    const postgres = await startPostgres();
    const admin = postgres.connect();
    await admin.query('create role app login');
    const module = `import pg from '${import.meta.resolve('pg')}';
      import { postgresAdapter } from '${compiledUrl('adapters/postgres/index.ts')}';
      const pool = new pg.Pool({ host: '127.0.0.1', port: ${postgres.port}, user: 'app', database: 'postgres' });
      export const options = { ...${JSON.stringify(baseOptions)}, store: postgresAdapter(pool) };`;

    writeFileSync(join(cwd, 'postgres.mjs'), module);
    // In a process of its own, which must end although the pool stays open.
    const run = () => runCommand(['doctor', '--options', 'postgres.mjs'], { cwd });

    const unprepared = await run();
    expect(unprepared.code, unprepared.output).to.equal(1);
    await admin.query(/^FAILED +store .*\n(begin;[\s\S]*?commit;)/m.exec(unprepared.output)[1]);
    const prepared = await run();
    expect([prepared.code, /^ok +store /m.test(prepared.output)], prepared.output).to.deep.equal([0, true]);

    postgres.pause();
    const hung = await run();
    expect([hung.code, /^FAILED +store /m.test(hung.output)], hung.output).to.deep.equal([1, true]);
  });

  it('exits with 1 for a wrong option, and with 2 for misuse', async () => {
    const wrong = await doctor('wrong.json', JSON.stringify({ ...baseOptions, audiance: 'x' }), '--json');
    const misuses = [await runHere(['doctor']), await runHere(['doctor', '--options', 'absent.mjs'], { cwd })];
    expect([wrong, ...misuses].map(({ code }) => code)).to.deep.equal([1, 2, 2]);
    for (const [index, says] of ['--options <file>', 'absent.mjs: no such file'].entries())
      expect(misuses[index].output).to.include(says);
    expect(JSON.parse(wrong.output).checks[0].detail).to.include('audiance');
  });

  for (const [says, make] of [
    ['directories[].ca', () => ({ directories: [{ ...own, ca: undefined }] })],
    ['answers 404', () => ({ directories: [{ ...own, jwksUri: `${own.jwksUri}x` }] })],
    ['allowPrivateAddresses', () => ({ allowPrivateAddresses: false })],
    [
      'may reach it',
      async () => ({ directories: [own, { ...own, jwksUri: `https://127.0.0.1:${await freePort()}/` }] }),
    ],
    [
      'no usable signing key',
      async () => ({ directories: [{ ...own, jwksUri: (await startKeystore({ keys: [] })).url }] }),
    ],
  ]) {
    it(`fails a directory, and says "${says}"`, async () => {
      const trouble = await troubleOf(await make());
      expect(statuses(trouble)).to.deep.equal(['directory failed']);
      expect(trouble[0].detail).to.include(says);
    });
  }

  it("takes keys that are given, and is not fooled by the store's copy of a keystore", async () => {
    const fetch = () => Promise.reject(new Error('down'));
    const jwks = sandbox.keystores.get('/keystore/openbanking.jwks');
    expect(await troubleOf({ directories: [{ ...own, jwksUri: undefined, jwks }] }, { fetch })).to.deep.equal([]);
    const store = memoryAdapter();
    await (await startBank({ options: { store } })).onboard();
    expect(statuses(await troubleOf({ store }, { fetch }))).to.deep.equal(['directory failed']);
  });

  it('warns of an anchor that has ended, and fails when no other is left', async () => {
    const { cert } = await issue({ subject: 'CN=Old CA', kind: 'ca', notAfter: new Date((now() + 3600) * 1000) });
    travel(7200);
    expect(statuses(await troubleOf({ trustAnchors: [cert, sandbox.ca.cert] }))).to.deep.equal(['anchors warning']);
    expect(statuses(await troubleOf({ trustAnchors: [cert] }))).to.deep.equal(['anchors warning', 'anchors failed']);
  });

  it("starts the provider from the module's configuration, and checks its adapter as the store", async function () {
    const [conflict] = await troubleOf({}, { configuration: configuration({ responseTypes: ['none'] }) });
    expect(conflict).to.include({ name: 'provider', status: 'failed' });
    expect(conflict.detail).to.include('responseTypes');

    needs(this, 'redis-server');
    const adapter = redisAdapter((await startRedis(['appendfsync always'])).connect());
    expect(
      statuses(await troubleOf({ store: undefined }, { configuration: configuration({ adapter }) })),
    ).to.deep.equal(['persistence warning']);
  });

  it("fails each of the host's clients that the provider refuses", async () => {
    const api = { client_secret: 'throwaway', grant_types: [], response_types: [] };
    const clients = [
      { ...api, client_id: 'accounts-api' },
      { ...api, client_id: 'payments-api', id_token_signed_response_alg: 'PS256' },
    ];
    const enabledJWA = { idTokenSigningAlgValues: ['PS256'] };
    const trouble = await troubleOf({}, { configuration: configuration({ clients, enabledJWA }) });
    expect(statuses(trouble)).to.deep.equal(['provider failed']);
    expect(trouble[0].detail).to.match(/'accounts-api'.*id_token_signed_response_alg/);
  });

  it('warns of the development pages, which are on by default', async () => {
    for (const features of [undefined, { devInteractions: { enabled: true } }]) {
      const trouble = await troubleOf({}, { configuration: { ...configuration(), features } });
      expect(statuses(trouble)).to.deep.equal(['sign-in warning']);
    }
  });

  it("warns when the keystore at jwksUri lacks a signing key of the provider's, or has it under another kid", async () => {
    const [rsa, ec] = bankJwks.keys;
    const edwards = generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' });
    const other = otherRsaKey.export({ format: 'jwk' });
    const jwks = { keys: [{ ...rsa, kid: 'seal' }, ec, { ...edwards, kid: 'own' }, { ...other, use: 'enc' }] };
    const listed = (key, kid) => ({
      ...createPublicKey({ key, format: 'jwk' }).export({ format: 'jwk' }),
      use: 'sig',
      kid,
    });
    const rest = [listed(ec, await calculateJwkThumbprint(ec)), listed(edwards, 'own')];
    const keystore = await startKeystore();
    const file = { configuration: configuration({ jwks, features: { encryption: { enabled: true } } }) };
    async function saidOf(keys, given = file) {
      keystore.keystore = { keys };
      return (await troubleOf({ jwksUri: keystore.url }, given))
        .map(({ status, detail }) => `${status} ${detail}`)
        .join();
    }
    expect(await saidOf([listed(rsa, 'seal'), ...rest])).to.equal('');
    expect(await saidOf([listed(other, 'seal'), ...rest])).to.match(/^warning .* lacks .* 'seal'/);
    expect(await saidOf([listed(rsa, 'abc='), ...rest])).to.match(/^warning .* 'seal' as 'abc='/);
    expect(await saidOf([listed(rsa, 'seal'), rest[0]])).to.match(/^warning .* lacks .* 'own'/);
    expect([await saidOf(rest, {}), await saidOf([], {})].join()).to.match(/^,warning .* has no signing key$/);
    for (const [status, says] of [
      [404, 'answers 404'],
      [500, 'cannot be read'],
    ]) {
      keystore.answer = (_request, response) => response.writeHead(status).end();
      expect(await saidOf([])).to.include(says);
    }
  });

  it("fails a bank with no store, and the bank's own adapter when it is down", async () => {
    const Adapter = hostAdapter();
    const troubleWith = (adapter, options) => troubleOf(options, { configuration: configuration({ adapter }) });
    const [missing] = await troubleWith(Adapter, { store: undefined });
    expect(missing).to.include({ name: 'provider', status: 'failed' });
    expect(missing.detail).to.include('store: redisAdapter(');

    const down = (model) => Object.assign(new Adapter(model), { find: () => Promise.reject(new Error('down')) });
    expect(statuses(await troubleWith(down))).to.deep.equal(['store failed']);
  });
});
