import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect } from 'chai';
import { issue } from '../../src/testing/authority.ts';
import { startBank } from '../support/bank.js';
import { byTls, callsTo, expectRefusal, expectStatus, send } from '../support/calls.js';
import { eventually, freePort, launch, rejection, tempFolder } from '../support/cleanup.js';
import { needs, pathOf } from '../support/programs.js';
import { expectFapiTls } from '../support/tls.js';
import { directory, enrol, sandbox, using, withCertificate, withHeaders } from '../support/world.js';

const page = readFileSync('docs/proxies.md', 'utf8');
const NAME = /name: '(.*?)'/.exec(page)[1];

/**
 * `around` adds what the system's own files would, and `args` keep the proxy to one process in the foreground.
 * `expectUnfit` is what the page says of a certificate that has expired or is not for TLS clients.
 */
const PROXIES = {
  nginx: {
    program: 'nginx',
    args: ['-e', 'stderr', '-c'],
    around(site, folder, address) {
      const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder};`);
      return `daemon off; master_process off; pid ${folder}/pid; events {}
        http { access_log off; ${paths.join(' ')} ${site.replace('listen 443', `listen ${address}`)} }`;
    },
    expectUnfit: async (call) => expect(expectStatus(await call, 400)).to.equal(undefined),
  },
  haproxy: {
    program: 'haproxy',
    args: ['-db', '-f'],
    forwardsChain: true,
    around(file, _folder, address) {
      const bound = file.replace('bind :443', `bind ${address}`);
      return process.getuid() === 0 ? bound : bound.replace(/^ *(?:user|group) .*/gm, '');
    },
    expectUnfit: async (call, says) => expectRefusal(await call, 401, 'invalid_client', says),
  },
  apache: {
    program: 'apache2',
    args: ['-X', '-f'],
    around(site, folder, address) {
      const modules = ['mpm_event', 'authz_core', .../`a2enmod (.*?)`/.exec(page)[1].split(' ')];
      return [
        ...modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
        `ServerRoot ${folder}\nDefaultRuntimeDir ${folder}\nPidFile pid\nErrorLog "|/bin/cat"`,
        `ServerName localhost\nUser www-data\nGroup www-data\nListen ${address}`,
        site.replace('*:443', address),
      ].join('\n');
    },
    expectUnfit: async (call) => expect((await rejection(call)).message).to.equal('fetch failed'),
  },
};

for (const [language, { program, args, around, expectUnfit, forwardsChain }] of Object.entries(PROXIES)) {
  describe(`${program}, configured as the docs say`, () => {
    let front;
    let base;
    let received;
    before(async function () {
      needs(this, program);
      const server = createServer(({ headers }) => {
        received = headers;
      });
      const certificateHeader = { name: NAME, trustedProxies: ['127.0.0.1'] };
      const bank = await startBank({ options: { certificateHeader }, server });
      bank.provider.proxy = true;

      const [folder, address] = [tempFolder(), `127.0.0.1:${await freePort()}`];
      const documented = new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's')
        .exec(page)[1]
        .replace(':3000', `:${bank.port}`)
        .replaceAll('/etc/bank', folder);
      const { cert, key, ca } = directory.tls;
      const files = {
        'server.pem': cert,
        'server.key': key,
        'server-and-key.pem': cert + key,
        'trust-anchors.pem': ca,
        'proxy.conf': around(documented, folder, address),
      };
      for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
      const proxy = launch(pathOf(program), [...args, join(folder, 'proxy.conf')]);
      base = `https://${address}`;
      front = callsTo(base, { issuer: bank.issuer });
      await eventually(front.discovery).catch((cause) => Promise.reject(new Error(proxy.output, { cause })));
    });

    it("serves a client's whole life, and discovery without a certificate", async () => {
      expect((await front.discovery()).registration_endpoint).to.equal(front.url);
      for (const method of [{}, byTls]) {
        const app = await front.onboard(method);
        expectStatus(await app.update(), 200);
        expectStatus(await app.remove(), 204);
      }
    });

    it("allows only FAPI's ciphers", () => expectFapiTls(new URL(base).port));

    it('passes on no certificate that a caller puts in the header itself', async () => {
      const [listed, other] = [await enrol(), await enrol()];
      const headers = { [NAME]: encodeURIComponent(listed.transport.cert) };
      for (const [credentials, says] of [
        [{}, 'No client certificate'],
        [other.transport, 'not listed'],
      ]) {
        expectRefusal(
          await front.register(withHeaders(using(listed, credentials), headers)),
          401,
          'invalid_client',
          says,
        );
      }
    });

    it("passes on no chain header of a caller's own", async () => {
      const ca = await issue({ subject: 'CN=Intermediate', kind: 'ca', issuer: sandbox.root });
      const tpp = await withCertificate(await enrol(), { issuer: ca });
      const headers = { [`${NAME}-Chain`]: ca.der.toString('base64') };
      expectRefusal(await front.register(withHeaders(tpp, headers)), 401, 'invalid_client', 'does not chain');
      expect(received).to.have.property(NAME).and.not.equal('');
      expect(received).not.to.have.property(`${NAME}-chain`);
    });

    it(`${forwardsChain ? 'passes on' : 'drops'} the intermediates of the handshake`, async () => {
      const upper = await issue({ subject: 'CN=Upper', kind: 'ca', issuer: sandbox.root });
      const lower = await issue({ subject: 'CN=Lower', kind: 'ca', issuer: upper });
      const tpp = await withCertificate(await enrol(), { issuer: lower, chain: [lower, upper] });
      expectStatus(await front.register(tpp), forwardsChain ? 201 : 401);
    });

    it("replaces a caller's own X-Forwarded headers", async () => {
      const headers = { 'x-forwarded-host': 'a.example', 'x-forwarded-proto': 'http', 'x-forwarded-for': '192.0.2.1' };
      const { body } = await send(directory, `${base}/.well-known/openid-configuration`, { headers });
      expect(body.registration_endpoint).to.equal(front.url);
      expect(received['x-forwarded-for']).to.equal('127.0.0.1');
    });

    it('leaves it to the plugin to explain an unknown CA', async () => {
      const ca = await issue({ subject: 'CN=Own CA', kind: 'ca' });
      const tpp = await withCertificate(await enrol(), { issuer: ca, chain: [ca] });
      expectRefusal(await front.register(tpp), 401, 'invalid_client', 'does not chain');
    });

    it('refuses a certificate that has expired or is for signing', async () => {
      for (const [order, says] of [
        [{ notAfter: new Date(Date.now() - 60_000) }, 'expired'],
        [{ kind: 'signing' }, 'key usage'],
      ]) {
        await expectUnfit(front.register(await withCertificate(await enrol(), order)), says);
      }
    });
  });
}
