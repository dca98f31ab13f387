import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { callsTo, expectRefusal, send } from '../support/calls.js';
import { eventually, freePort, launch, tempFolder } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { AUDIENCE, bankJwks, directory, enrol } from '../support/world.js';

describe('config.example.ts', () => {
  it('boots, refuses a sandbox statement, writes audit lines and guards its console', async function () {
    needs(this, 'redis-server');
    const folder = tempFolder();
    const file = (name, content) => {
      writeFileSync(join(folder, name), content);
      return join(folder, name);
    };
    const [PORT, CONSOLE_PORT] = [await freePort(), await freePort()];
    const env = {
      ...process.env,
      PORT,
      CONSOLE_PORT,
      LISTEN_ADDRESS: '127.0.0.1',
      ISSUER: `https://127.0.0.1:${PORT}`,
      BANK_ID: AUDIENCE,
      COOKIE_KEYS: 'throwaway',
      REDIS_URL: (await startRedis()).url,
      TRUST_ANCHORS_FILE: file('anchors.pem', directory.tls.ca),
      SIGNING_KEYS_FILE: file('jwks.json', JSON.stringify(bankJwks)),
      TLS_CERT_FILE: file('server.pem', directory.tls.cert),
      TLS_KEY_FILE: file('server.key', directory.tls.key),
    };
    const example = launch(process.execPath, ['--import', 'tsx', 'config.example.ts'], { env });
    const bank = callsTo(env.ISSUER);
    expect((await eventually(bank.discovery)).registration_endpoint).to.equal(bank.url);

    expectRefusal(await bank.register(await enrol()), 400, 'invalid_software_statement', "for 'production'");
    expect(JSON.parse((await example.printed(/^\{.*\}$/m))[0])).to.include({ type: 'refused', check: 'statement' });

    const page = (headers) => send(globalThis, `http://127.0.0.1:${CONSOLE_PORT}/`, { headers });
    expect((await page()).status).to.equal(403);
    expect((await page({ 'x-staff-user': 'operator-7' })).text).to.include('No applications yet');
    await example.stop();
  });
});
