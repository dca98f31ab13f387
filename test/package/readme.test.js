import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:https';
import { join, resolve } from 'node:path';
import { expect } from 'chai';
import { issue } from '../../src/testing/authority.ts';
import { keystoreEntry } from '../../src/testing/keys.ts';
import { callsTo, expectRefusal, expectStatus } from '../support/calls.js';
import { eventually, launch, listen, tempFolder } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { compiledSample, SHORT_LIVED } from '../support/compiled.js';
import { opensslCa } from '../support/openssl.js';
import { needs } from '../support/programs.js';
import { psd2Roles } from '../support/psd2.js';
import { startRedis } from '../support/redis.js';
import { bankJwks, directory, enrol, sandbox, using } from '../support/world.js';

/** Serves the example's provider over mutual TLS, and moves the clock by the seconds that arrive on standard input. */
const SERVE = `
  import { createServer } from 'node:https';
  const realNow = Date.now;
  let ahead = Number(process.env.AHEAD);
  Date.now = () => realNow() + ahead * 1000;
  process.stdin.on('data', (seconds) => console.log('ahead by', (ahead = Number(seconds)) + '.'));
  const { provider } = await import('./example.js');
  const server = createServer(JSON.parse(process.env.TLS), provider.callback());
  server.listen(0, '127.0.0.1', () => console.log('listening on', server.address().port + '.'));`;

/** A directory as Open Banking's is: under its own CA, with answers that last for 72 hours, and able to hang. */
async function startUnkindDirectory() {
  const ca = opensslCa();
  const world = { ca, hangs: false, held: [] };
  const answering = (answer) => async (request, response) =>
    world.hangs ? world.held.push(request.socket) : response.end(await answer(request));

  const { cert, key } = await issue({ subject: 'CN=Keystore', kind: 'server', issuer: sandbox.ca });
  const keystores = createServer(
    { cert, key },
    answering(({ url }) => JSON.stringify(sandbox.keystores.get(url))),
  );
  const responder = createHttpServer(
    answering(async (request) =>
      request.url === '/crl'
        ? ca.crl('DER', '-crlhours', '72')
        : ca.ocsp(Buffer.concat(await request.toArray()), { args: ['-ndays', '3'] }),
    ),
  );
  const [keystoreBase, base] = [
    `https://127.0.0.1:${await listen(keystores)}`,
    `http://127.0.0.1:${await listen(responder)}`,
  ];
  world.jwksUri = keystoreBase + new URL(directory.options.directories[0].jwksUri).pathname;

  const roles = Buffer.from(psd2Roles(['PSP_PI', 'PSP_AI', 'PSP_IC']).value).toString('hex');
  world.enrol = async (name) => {
    const tpp = await enrol({
      software_jwks_endpoint: `${keystoreBase}/${name}.jwks`,
      software_roles: ['AISP', 'PISP', 'CBPII'],
    });
    const obwac = ca.issue([
      'extendedKeyUsage=clientAuth',
      `authorityInfoAccess=OCSP;URI:${base}/ocsp`,
      `crlDistributionPoints=URI:${base}/crl`,
      `1.3.6.1.5.5.7.1.3=DER:${roles}`,
    ]);
    tpp.keystore.keys.push(keystoreEntry(obwac, 'tls'));
    sandbox.keystores.set(`/${name}.jwks`, tpp.keystore);
    return using(tpp, obwac);
  };
  return world;
}

/** The README's example, changed only to find this checkout and a directory on loopback. */
function saveExample({ jwksUri, ca }) {
  const folder = tempFolder();
  const save = (name, content) => writeFileSync(join(folder, name), content);
  const [, example] = /^```ts\n(.*?)^```/ms.exec(readFileSync('README.md', 'utf8'));
  save(
    'example.js',
    compiledSample(example)
      .replace('openBankingDirectories.sandbox', `$&, jwksUri: '${jwksUri}'`)
      .replace('openBankingDcr({', '$& allowPrivateAddresses: true,'),
  );
  save('serve.js', SERVE);
  save('package.json', '{ "type": "module" }');
  save('jwks.json', JSON.stringify(bankJwks));
  save('trust-anchors.pem', directory.tls.ca + ca.cert);
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

describe("the README's example", () => {
  it("serves a TPP through its directory's outage, on a new instance too, and then hears of a revocation", async function () {
    needs(this, 'redis-server', 'openssl');
    const [world, redis] = await Promise.all([startUnkindDirectory(), startRedis()]);
    const cwd = saveExample(world);
    const children = [];
    let ahead = 0;

    async function startInstance() {
      const env = { ...process.env, REDIS_URL: redis.url, TLS: JSON.stringify(directory.tls), AHEAD: ahead };
      const child = launch(process.execPath, [...SHORT_LIVED, 'serve.js'], { cwd, env });
      children.push(child);
      const [, port] = await child.printed(/listening on (\d+)\./);
      return callsTo(`https://127.0.0.1:${port}`, { issuer: 'https://bank.example' });
    }
    async function pass(seconds) {
      travel(seconds);
      ahead += seconds;
      for (const child of children) {
        child.stdin.write(String(ahead));
        await child.printed(new RegExp(`ahead by ${ahead}\\.`));
      }
    }

    const first = await startInstance();
    const { tpp, client } = await first.onboard({}, await world.enrol('known'));
    expect(client.scope).to.equal('openid accounts payments fundsconfirmations');
    expect(children[0].output).to.include('customers cannot authorise TPPs yet');
    expect((await first.authorize({ tpp, id: client.client_id })).error).to.equal('unauthorized_client');
    const newcomer = await world.enrol('new');

    world.hangs = true;
    await pass(3700);
    const banks = [first, await startInstance()];
    async function slowCalls(bank) {
      let slow = 0;
      for (let call = 0; call < 8; call++) {
        const started = performance.now();
        expect(expectStatus(await bank.token(tpp, client, { scope: 'accounts' }), 200).scope).to.equal('accounts');
        if (performance.now() - started > 1500) slow++;
      }
      return slow;
    }
    const [refused, ...slow] = await Promise.all([first.register(newcomer), ...banks.map(slowCalls)]);
    expect(Math.max(...slow)).to.be.at.most(1);
    expectRefusal(refused, 503, 'temporarily_unavailable');

    world.ca.revoke(tpp.transport);
    world.hangs = false;
    for (const socket of world.held) socket.destroy();
    await pass(6);
    for (const bank of banks)
      await eventually(async () => expectRefusal(await bank.token(tpp, client), 401, 'invalid_client', 'was revoked'));
    await Promise.all(children.map((child) => child.stop()));
  });
});
