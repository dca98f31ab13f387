import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { issue } from '../../src/testing/authority.ts';
import { startDirectory } from '../../src/testing/directory.ts';
import { sign } from '../../src/testing/keys.ts';
import { hostAdapter, startBank, storeBeside } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { atEnd, launch, listen, tempFolder } from '../support/cleanup.js';
import { edit } from '../support/records.js';
import { claimsOf, directory, enrol, sandbox } from '../support/world.js';

const [OWN] = directory.options.directories;
const bankWith = (ca, more) => startBank({ options: { directories: [{ ...OWN, ca }], ...more } });

describe("a directory's own CA", () => {
  for (const [name, ca] of [
    ['root and issuing CA', OWN.ca],
    ['issuing CA alone', [sandbox.ca.cert]],
  ]) {
    it(`vouches for its keystores, given as the ${name}`, async () => {
      await (await bankWith(ca)).onboard();
    });
  }

  it('is not taken from the trust anchors, and the bank is told the option', async () => {
    const bank = await bankWith(undefined);
    const response = await bank.register(await enrol());
    expectRefusal(response, 503, 'temporarily_unavailable', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
    expect(response.text).to.not.include('directories[].ca');
    expect(bank.errors[0].message).to.include('directories[].ca');
  });

  it('leaves the host name and the private-address guard in force', async () => {
    const tpp = await enrol();
    const { cert, key } = await issue({ subject: 'CN=elsewhere', kind: 'server', issuer: sandbox.ca });
    const port = await listen(
      createServer({ cert, key }, (_request, response) => response.end(JSON.stringify(tpp.keystore))),
      '127.0.0.2',
    );
    const software_statement = await tpp.statement({ software_jwks_endpoint: `https://127.0.0.2:${port}/keys` });
    const bank = await bankWith(OWN.ca);
    expectRefusal(
      await bank.register(tpp, { software_statement }),
      503,
      'temporarily_unavailable',
      'ERR_TLS_CERT_ALTNAME_INVALID',
    );

    for (const host of ['127.0.0.1', 'localhost']) {
      const jwksUri = OWN.jwksUri.replace('127.0.0.1', host);
      const guarded = await startBank({
        options: { directories: [{ ...OWN, jwksUri }], allowPrivateAddresses: false },
      });
      expectRefusal(await guarded.register(tpp), 503, 'temporarily_unavailable', 'private');
    }
  });

  it("never lends a copy to another directory's client, in a process or through the store", async () => {
    const production = await startDirectory({ environment: 'production' });
    atEnd(() => production.directory.close());
    const settings = {
      options: { directories: [OWN, ...production.directory.options.directories], allowSandboxBesideProduction: true },
      config: { adapter: memoryAdapter() },
    };
    const bank = await startBank(settings);
    const { tpp } = await bank.onboard();
    const claims = { ...claimsOf(await tpp.statement()), software_environment: 'production' };
    const software_statement = await sign(production.signer, claims);
    for (const instance of [bank, await startBank(settings)])
      expectRefusal(
        await instance.register(tpp, { software_statement }),
        503,
        'temporarily_unavailable',
        tpp.keystoreUrl,
      );
  });

  it('serves a stored client that does not name its directory, only where no other directory could be meant', async () => {
    const adapter = hostAdapter();
    const app = await (await startBank({ config: { adapter } })).onboard();
    const { obie_dcr } = (await ownStore(storeBeside(adapter)).registry.find(app.id)).payload;
    await edit(storeBeside(adapter), app.id, { obie_dcr: { ...obie_dcr, directory: undefined } });
    const twin = { ...OWN, jwksUri: `${OWN.jwksUri}.twin` };
    for (const [directories, status] of [
      [[OWN], 200],
      [[OWN, twin], 200],
      [[OWN, { ...twin, ca: [] }], 503],
    ])
      expectStatus(
        await (await startBank({ options: { directories }, config: { adapter } })).token(app.tpp, app.client),
        status,
      );
  });

  it("counts beside Node's own CAs, NODE_EXTRA_CA_CERTS included", async () => {
    const file = join(tempFolder(), 'extra.pem');
    writeFileSync(file, OWN.ca.join(''));
    const unrelated = await issue({ subject: 'CN=Unrelated', kind: 'ca' });
    const program = `
      import { readOptions } from './src/options/settings.ts';
      import { createTrust } from './src/trust/trust.ts';
      const settings = readOptions(JSON.parse(process.env.OPTIONS));
      const [directory] = settings.directories;
      const { signingKeys } = await createTrust(settings).keystores.get({ url: directory.keys, directory });
      console.log('keys:', signingKeys.length);`;
    const OPTIONS = JSON.stringify({
      audience: 'bank',
      ...directory.options,
      directories: [{ ...OWN, ca: [unrelated.cert] }],
    });
    const child = launch(
      process.execPath,
      ['--import=./test/support/typescript.js', '--input-type=module', '--eval', program],
      {
        env: { ...process.env, OPTIONS, NODE_EXTRA_CA_CERTS: file },
      },
    );
    await child.exited;
    expect(child.output).to.include('keys: 1');
  });

  it('is the job of a fetch that sets its own dispatcher', async () => {
    const bank = await startBank({
      options: { directories: [{ ...OWN, ca: undefined }] },
      config: { fetch: directory.fetch },
    });
    expectStatus(await bank.register(await enrol()), 201);
  });
});
