import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { examine } from '../../cli/doctor/examine.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { DAY_MS, issue } from '../../src/testing/authority.ts';
import { baseOptions, hostAdapter, startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { travel } from '../support/clock.js';
import { serveConsole } from '../support/console.js';
import { exportOf } from '../support/records.js';
import { directory, enrol, enrolWithKeystore, sandbox, using, withCertificate } from '../support/world.js';

const [SANDBOX] = baseOptions.directories;
const ISSUING_CA = 'CN=Sandbox Issuing CA,O=Throwaway Directory,C=GB';
const inDays = (days) => new Date(Date.now() + days * DAY_MS);
const newCa = (name, order) => issue({ subject: `CN=${name}`, kind: 'ca', ...order });

describe('trust follows the configuration', () => {
  let store, start;
  beforeEach(() => {
    const revocation = { enabled: true, allowedPolicy: () => true };
    const config = { adapter: hostAdapter(), features: { revocation } };
    store = memoryAdapter();
    start = (options) => startBank({ options: { store, plainJson: true, ...options }, config });
  });
  const isActive = async (bank, token) => (await bank.introspect(token)).active;
  const doctorOn = async (options) =>
    (await examine({ options: { ...baseOptions, store, ...options } }))
      .filter(({ name }) => name === 'clients')
      .map(({ status, detail }) => `${status}: ${detail}`);

  describe('a directory', () => {
    for (const [change, directories, says] of [
      ['swaps the sandbox for production', [{ ...SANDBOX, environment: 'production' }], 'sandbox directory'],
      ['takes another issuer', [{ ...SANDBOX, issuer: 'Another Ltd' }], 'OpenBanking Ltd'],
    ]) {
      it(`takes its clients and their tokens with it when the bank ${change}, and brings them back`, async () => {
        const before = await start();
        const { tpp, keystore } = await enrolWithKeystore();
        const app = await before.onboard({}, tpp);
        const json = JSON.stringify({ software_statement: await tpp.statement(), ...byTls(tpp) });
        const plain = expectStatus(await before.post(tpp, json, { 'content-type': 'application/json' }), 201);
        const { access_token, refresh_token } = await before.userTokens(app);
        const { code } = await before.authorize(app);
        const fetches = keystore.fetches;

        const after = await start({ directories });
        for (const response of [
          await after.token(tpp, app.client),
          await after.token(tpp, app.client, { grant_type: 'refresh_token', refresh_token }),
          await after.form(tpp, app.client, '/request', {}),
          await after.manage(tpp, 'GET', app.id, app.token),
          await after.manage(tpp, 'DELETE', plain.client_id, plain.registration_access_token),
        ])
          expectRefusal(response, 401, 'invalid_client', says);
        expect((await after.authorize(app)).error_description).to.include(says);
        for (const token of [app.token, access_token]) expect(await isActive(after, token)).to.equal(false);
        expectStatus(await after.userinfo(tpp, access_token), 401);
        expect(await after.provider.AuthorizationCode.find(code)).to.equal(undefined);
        expect([keystore.fetches, after.events[0].check]).to.deep.equal([fetches, 'issuer']);

        const [summary, cause] = await doctorOn({ directories });
        expect(summary).to.match(/^warning: .*refuse 2 of 2/);
        expect(cause)
          .to.match(/^warning: 2 of them/)
          .and.include(says);

        expect(await isActive(await start(), access_token)).to.equal(true);
        expectStatus(await before.refresh(app, refresh_token), 200);
        expectStatus(await before.redeem(app, code), 200);
      });
    }

    it("lets the bank revoke a removed directory's token for good, and delete its client", async () => {
      const before = await start();
      const [app, other] = [await before.onboard(), await before.onboard()];
      const after = await start({ directories: [{ ...SANDBOX, environment: 'production' }] });
      expectStatus(await after.form(directory, RESOURCE_SERVER, '/token/revocation', { token: app.token }), 200);
      await after.applications.delete(other.id);
      expect(await isActive(before, app.token)).to.equal(false);
      expectStatus(await other.takeToken(), 401);
    });

    it('keeps its clients when it gets a new URL or key', async () => {
      const app = await (await start()).onboard();
      const jwks = { keys: (await enrol()).keystore.keys };
      for (const changed of [{ jwksUri: `${SANDBOX.jwksUri}.new` }, { jwksUri: undefined, jwks }]) {
        const after = await start({ directories: [{ ...SANDBOX, ...changed }] });
        expectStatus(await after.token(app.tpp, app.client), 200);
        expect(await isActive(after, app.token)).to.equal(true);
      }
    });

    it('keeps out the restored clients of an issuer that the bank does not have', async () => {
      const before = await start();
      await before.onboard();
      const after = await startBank({ options: { directories: [{ ...SANDBOX, issuer: 'Another Ltd' }] } });
      const { imported, refused } = await after.applications.import(await exportOf(before), { restore: true });
      expect([imported, refused[0].description.includes('OpenBanking Ltd')]).to.deep.equal([0, true]);
    });
  });

  describe('a trust anchor', () => {
    const withAnchors = (...cas) => ({ trustAnchors: cas.map(({ cert }) => cert) });
    const under = async (issuer, chain) => withCertificate(await enrol(), { issuer, chain });

    it("takes its certificates' tokens with it, and no others, and brings them back", async () => {
      const ca = await newCa('Leaving CA');
      const before = await start(withAnchors(sandbox.ca, ca));
      const [app, other] = [await before.onboard({}, await under(ca)), await before.onboard()];
      const { access_token, refresh_token } = await before.userTokens(app);

      // The second has the same name, and another key.
      const after = await start(withAnchors(sandbox.ca, await newCa('Leaving CA')));
      for (const token of [app.token, access_token]) expect(await isActive(after, token)).to.equal(false);
      expectStatus(await after.userinfo(app.tpp, access_token), 401);
      expect([await isActive(after, other.token), await isActive(before, app.token)]).to.deep.equal([true, true]);

      const renewed = await withCertificate(app.tpp);
      const next = await after.token(renewed, app.client, { grant_type: 'refresh_token', refresh_token });
      expect(await isActive(after, expectStatus(next, 200).access_token)).to.equal(true);
    });

    it('ends no token whose chain still reaches another, or a new certificate for the same key', async () => {
      const app = await (await start(withAnchors(sandbox.ca))).onboard();
      travel(60);
      const reissued = await newCa('', {
        subject: sandbox.ca.name.toString(),
        key: sandbox.ca.privateKey,
        notBefore: inDays(0),
      });
      for (const anchor of [sandbox.root, reissued])
        expect(await isActive(await start(withAnchors(anchor)), app.token)).to.equal(true);
    });

    it('ends no token whose chain is missing', async () => {
      const before = await start();
      const app = await before.onboard();
      await ownStore(store).values.delete(`certificate:${(await before.introspect(app.token)).cnf['x5t#S256']}`);
      expect(await isActive(await start(withAnchors(await newCa('Other CA'))), app.token)).to.equal(true);
    });

    it('passes a new token everywhere, once its certificate comes with a chain to another anchor', async () => {
      const [oldRoot, newRoot] = [await newCa('Old root'), await newCa('New root')];
      const first = await newCa('Issuing', { issuer: oldRoot });
      const second = await newCa('Issuing', { issuer: newRoot, key: first.privateKey });
      const tpp = await withCertificate(await enrol(), { issuer: first, chain: [first] });
      const app = await (await start(withAnchors(oldRoot))).onboard({}, tpp);
      const [one, two] = [await start(withAnchors(newRoot)), await start(withAnchors(newRoot))];
      expect(await isActive(two, app.token)).to.equal(false);
      const moved = using(tpp, { ...tpp.transport, cert: tpp.transport.cert.replace(first.cert, second.cert) });
      const { access_token } = expectStatus(await one.token(moved, app.client), 200);
      expect(await isActive(two, access_token)).to.equal(true);
    });

    it('is tried by doctor on each last certificate, by key, even before its first token', async () => {
      const ca = await newCa('Leaving CA');
      const bank = await start(withAnchors(sandbox.ca, ca));
      const { client_id } = expectStatus(await bank.register(await under(ca)), 201);
      await bank.onboard();
      await bank.dcr.close();
      expect(await doctorOn(withAnchors(sandbox.ca, ca))).to.have.length(1);
      const [summary, cause] = await doctorOn(withAnchors(sandbox.ca, await newCa('Leaving CA')));
      expect(summary).to.match(/^warning: .*refuse 1 of 2/);
      expect(cause).to.include(client_id).and.include('CN=Leaving CA');
    });

    it('has its clients counted by doctor where only its root is left, unless they sent the issuing CA', async () => {
      const root = await newCa('Root');
      const ca = await newCa('Issuing', { issuer: root });
      const silent = await (await start(withAnchors(ca))).onboard({}, await under(ca));
      const byRoot = await start(withAnchors(root));
      await byRoot.onboard({}, await under(ca, [ca]));
      expectStatus(await byRoot.token(silent.tpp, silent.client), 401);
      const [summary, cause] = await doctorOn(withAnchors(root));
      expect(summary).to.include('refuse 1 of 2');
      expect(cause).to.include(silent.id).and.include('CN=Issuing');
    });

    it('has its clients counted by doctor in the last 90 days of their issuing CA, and after its end', async () => {
      const listed = await newCa('Listed CA', { notAfter: inDays(91) });
      const sent = await newCa('Sent CA', { issuer: sandbox.root, notAfter: inDays(91) });
      const anchors = [sandbox.root, sandbox.ca, listed];
      const bank = await start(withAnchors(...anchors));
      for (const tpp of [await under(listed), await under(listed), await under(sent, [sent]), await enrol()])
        await bank.onboard({}, tpp);
      expect(await doctorOn(withAnchors(...anchors))).to.have.length(1);

      travel(2 * 86_400);
      const [none, summary, ...causes] = await doctorOn(withAnchors(...anchors));
      expect([none, summary].join()).to.match(/^ok: .*,warning: .*3 of 4 .*90 days/);
      expect(causes.join()).to.match(/2 of them.*CN=Listed CA.*1 of them.*CN=Sent CA/);
      const renewed = await newCa('Listed CA', { key: listed.privateKey });
      expect((await doctorOn(withAnchors(...anchors, renewed)))[1]).to.include('1 of 4');

      travel(90 * 86_400);
      expect((await doctorOn(withAnchors(...anchors)))[0]).to.include('refuse 3 of 4');
    });

    it("is tried by doctor on a restored client's issuer, and doctor says whom it could not try", async () => {
      const source = await startBank();
      for (const _ of [1, 2]) await source.onboard();
      const [known, { certificate, ...unknown }] = await exportOf(source);
      await (await start()).applications.import([known, unknown], { restore: true });
      expect((await doctorOn()).join()).to.match(/^ok: .*none of 2.*,ok: .*not tried on 1 of 2/);
      const [summary, cause] = await doctorOn(withAnchors(await newCa('Other CA')));
      expect([summary, cause].join()).to.include('refuse 1 of 2').and.include(ISSUING_CA);
    });
  });

  it('notes the issuer of a certificate that was noted without one, at its next call', async () => {
    const source = await startBank();
    const app = await source.onboard();
    const [record] = await exportOf(source);
    delete record.certificate.issuer;
    const bank = await start();
    await bank.applications.import([record], { restore: true });
    expectStatus(await bank.token(app.tpp, app.client), 200);
    expect((await exportOf(bank))[0].certificate.issuer).to.equal(ISSUING_CA);
  });

  it("shows a certificate's issuer on the application, its page and both CSV files, as text", async () => {
    const ca = await newCa('', { subject: [{ CN: ['<b>CA;=1'] }] });
    const bank = await start({ trustAnchors: [ca.cert] });
    const { id } = await bank.onboard({}, await withCertificate(await enrol(), { issuer: ca }));
    const { issuer } = (await bank.applications.get(id)).certificate;
    expect(issuer).to.equal('CN=\\<b\\>CA\\;=1');

    const url = await serveConsole(bank.dcr);
    const read = async (path) => (await fetch(url + path)).text();
    expect(await read(`?id=${id}`)).to.match(/Certificate issuer<\/dt><dd><bdi>CN=\\&\S+;b\\&\S+;CA/);
    for (const query of ['', '?expiringWithinDays=400']) {
      const [heading, row] = (await read(`/applications.csv${query}`)).split('\r\n');
      expect(heading).to.match(/,Certificate issuer$/);
      expect(row.endsWith(`,"CN=\\<b\\>CA\\;'=1"`), row).to.equal(true);
    }
  });
});
