import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import serverless from 'serverless-http';
import { baseOptions, startBank, warningsOf } from '../support/bank.js';
import { byTls, callsTo, expectRefusal, expectStatus, RESOURCE_SERVER, send } from '../support/calls.js';
import { eventually, freePort, launch, listen, START_MS, tempFolder } from '../support/cleanup.js';
import { compiled, compiledSample, SHORT_LIVED } from '../support/compiled.js';
import { gateway } from '../support/gateway.js';
import { blocksOf } from '../support/manual.js';
import { expectFapiTls } from '../support/tls.js';
import { bankJwks, directory, enrol, using, withHeaders } from '../support/world.js';

const PAGE = 'deployment.md';
const { certificateHeader } = runInNewContext(
  `({ ${/`(certificateHeader: .*?)`/.exec(readFileSync(`docs/${PAGE}`, 'utf8'))[1]} })`,
);
const claiming = (tpp, value) => withHeaders(tpp, { [certificateHeader.name]: value });

/** Runs the page's sample in a project of its own, and gives the bank's calls. */
async function startSample(heading, { mountPath = '', options }) {
  const folder = tempFolder();
  const write = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  const origin = `https://127.0.0.1:${await freePort()}`;
  const issuer = origin + mountPath;
  const host = launch(process.execPath, [...SHORT_LIVED, compiled('test/support/sample-host.js')], {
    env: {
      ...process.env,
      NODE_EXTRA_CA_CERTS: write('ca.pem', directory.tls.ca),
      SAMPLE: JSON.stringify({
        file: write('sample.mjs', compiledSample(blocksOf(PAGE, heading, 'ts')[0])),
        issuer,
        options: { ...baseOptions, ...options },
        jwks: bankJwks,
        client: RESOURCE_SERVER,
        tls: { cert: directory.tls.cert, key: directory.tls.key },
      }),
    },
  });
  const bank = callsTo(issuer);
  await eventually(bank.discovery, START_MS).catch((cause) => Promise.reject(new Error(host.output, { cause })));
  const accounts = (tpp, token) => send(tpp, `${origin}/accounts`, { headers: { authorization: `Bearer ${token}` } });
  return { ...bank, accounts, origin, host };
}

for (const [heading, setUp] of Object.entries({
  Fastify: { mountPath: '/oidc' },
  NestJS: { mountPath: '/oidc' },
  Serverless: { options: { certificateHeader } },
})) {
  describe(`the deployment page's sample "${heading}"`, () => {
    let bank;
    before(async () => {
      bank = await startSample(heading, setUp);
    });
    after(() => bank?.host.stop());

    it('takes a TPP from registration to a guarded call', async () => {
      expect((await bank.discovery()).registration_endpoint).to.equal(bank.url);
      for (const method of [{}, byTls]) {
        const app = await bank.onboard(method);
        const token = expectStatus(await app.takeToken({ scope: 'accounts' }), 200).access_token;
        expect(expectStatus(await bank.accounts(app.tpp, token), 200)).to.deep.equal({ for: app.id });
        expect(await bank.accounts(app.tpp, app.token)).to.include({ status: 403, text: '' });
        expect(await bank.accounts(await enrol(), token)).to.include({ status: 401, text: '' });
        expectStatus(await app.update(), 200);
        expectStatus(await app.remove(), 204);
        expectStatus(await bank.accounts(app.tpp, token), 401);
      }
    });

    it('guards HEAD as it does GET', async () => {
      expectStatus(await send(directory, `${bank.origin}/accounts`, { method: 'HEAD' }), 401);
    });

    if (heading === 'NestJS') {
      it('guards the whole path, and not only the routes that a controller lists', async () => {
        expectStatus(await send(directory, `${bank.origin}/accounts/1001`, { method: 'POST' }), 401);
      });
    }

    it('takes no certificate that a caller puts in a header', async () => {
      const tpp = await enrol();
      const response = await bank.register(claiming(using(tpp, {}), encodeURIComponent(tpp.transport.cert)));
      expectRefusal(response, 401, 'invalid_client', 'No client certificate');
    });

    if (setUp.mountPath) it("allows only FAPI's ciphers", () => expectFapiTls(new URL(bank.url).port));
  });
}

describe('a request that serverless-http has made, with no hook of the host', () => {
  async function startFunction(options, sourceIp) {
    const { provider, issuer, errors } = await startBank({ options });
    const handler = serverless(provider.callback());
    const port = await listen(gateway(directory.tls, () => handler, sourceIp));
    return { ...callsTo(`https://127.0.0.1:${port}`, { issuer }), errors };
  }

  it("leaves the host's own discovery and clients alone, and tells a TPP that it has no certificate", async () => {
    for (const [options, sourceIp] of [[{}], [{ certificateHeader }], [{ certificateHeader }, null]]) {
      const bank = await startFunction(options, sourceIp);
      expect(await bank.discovery()).to.have.property('registration_endpoint', bank.url);
      expectStatus(await bank.token(directory, RESOURCE_SERVER), 200);
      expectRefusal(await bank.register(await enrol()), 401, 'invalid_client', 'No client certificate');
      expect(bank.errors).to.deep.equal([]);
    }
  });

  it('has its certificate header read only from a trusted address, and not if it may have come twice', async () => {
    const tpp = await enrol();
    const value = encodeURIComponent(tpp.transport.cert);
    const bank = await startFunction({ certificateHeader }, '127.0.0.1');
    expectStatus(await (await bank.onboard({}, claiming(tpp, value))).read(), 200);
    const twice = `${value},${encodeURIComponent((await enrol()).transport.cert)}`;
    expectRefusal(await bank.register(claiming(tpp, twice)), 401, 'invalid_client', 'more than once');

    const unknown = await startFunction({ certificateHeader }, null);
    const warnings = await warningsOf(async () =>
      expectRefusal(await unknown.register(claiming(tpp, value)), 401, 'invalid_client', 'No client certificate'),
    );
    expect(warnings.join()).to.include('serverless function');
  });
});
