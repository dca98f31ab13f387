import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { enrolWithKeystore, withCertificate } from '../support/world.js';
import { onEveryStore } from './stores.js';

const [NEW, THIRD] = ['CN=other,O=Example Ltd,C=GB', 'CN=third'];
const updatesOf = ({ events }) => events.filter(({ type }) => type === 'updated');
const subjectOf = async ({ applications }, id) => (await applications.get(id)).metadata.tls_client_auth_subject_dn;

async function expectLetBackIn(bank, other = bank) {
  const app = await bank.onboard(byTls);
  const { refresh_token } = await bank.userTokens(app);
  const renewed = await withCertificate(app.tpp);
  app.tpp.revokeCertificate();
  const refresh = () => bank.token(renewed, app.client, { grant_type: 'refresh_token', refresh_token });
  expectRefusal(await refresh(), 401, 'invalid_client', 'ask the bank');

  await Promise.all(
    [1, 2].map(() => other.applications.changeSubject(app.id, NEW, { operator: 'ann', reason: 'Ticket 7' })),
  );
  expectStatus(await refresh(), 200);
  const token = expectStatus(await bank.token(renewed, app.client), 200).access_token;
  expect(expectStatus(await bank.manage(renewed, 'GET', app.id, token), 200)).to.deep.equal({
    ...app.client,
    tls_client_auth_subject_dn: NEW,
  });
  expect(updatesOf(other)).to.have.length(1);
  expect(updatesOf(other)[0]).to.deep.include({
    actor: { kind: 'bank', name: 'ann' },
    clientId: app.id,
    reason: 'Ticket 7',
    subjectDn: { from: app.tpp.transport.subject, to: NEW },
  });
}

onEveryStore('changeSubject', (open) => {
  it('lets a locked-out client back in with its consents, on every instance, with one event', async () =>
    expectLetBackIn(
      await startBank({ config: { adapter: open() } }),
      await startBank({ config: { adapter: open() } }),
    ));
});

describe('changeSubject', () => {
  let adapter, bank, app, keystore;
  beforeEach(async () => {
    adapter = memoryAdapter();
    bank = await startBank({ config: { adapter } });
    const enrolled = await enrolWithKeystore();
    ({ keystore } = enrolled);
    app = await bank.onboard(byTls, enrolled.tpp);
  });
  async function expectRefused(subject, says, id = app.id) {
    const error = await rejection(bank.applications.changeSubject(id, subject));
    expect(error.error_description ?? error.message).to.include(says);
    expect(updatesOf(bank).filter(({ actor }) => actor.kind === 'bank')).to.deep.equal([]);
  }

  it("works in the host's own adapter", async () =>
    expectLetBackIn(await startBank({ config: { adapter: hostAdapter() } })));

  it('takes only the subject of a certificate that is listed for TLS', async () => {
    await withCertificate(app.tpp);
    await withCertificate(app.tpp, { subject: 'CN=seal' });
    app.tpp.keystore.keys.at(-1).use = 'sig';
    await withCertificate(app.tpp, { subject: 'CN=unlisted', listed: false });
    await withCertificate(app.tpp, { subject: 'CN=expired', notAfter: new Date(Date.now() - 60_000) });
    expect((await bank.applications.listedSubjects(app.id)).map(({ subjectDn }) => subjectDn)).to.have.members([
      NEW,
      app.tpp.transport.subject,
    ]);
    for (const subject of ['CN=seal', 'CN=unlisted', 'CN=expired', 'CN=OTHER', `OU=more,${NEW}`, 'CN=other'])
      await expectRefused(subject, 'no certificate');
    await expectRefused('O=Example Ltd,C=GB', 'lacks the CN');
    await expectRefused('other', 'cannot be read');
    for (const subject of [undefined, NEW + ' '.repeat(512)]) await expectRefused(subject, 'at most 512');
    await expectRefused(NEW, 'No application', 'unknown');
    await expectRefused(NEW, "only 'tls_client_auth'", (await bank.onboard({}, app.tpp)).id);
    expect(await subjectOf(bank, app.id)).to.equal(app.tpp.transport.subject);
  });

  it('goes by a new copy of the keystore, and changes nothing without one', async () => {
    const renewed = await withCertificate(app.tpp);
    expectStatus(await bank.token(renewed, app.client), 401);
    travel(31);
    app.tpp.keystore.keys.pop();
    await expectRefused(NEW, 'no certificate');
    travel(31);
    await withCertificate(app.tpp);
    keystore.answer = (_request, response) => response.writeHead(500).end();
    await expectRefused(NEW, 'could not be fetched');
  });

  it('lists each subject once, with its last end', async () => {
    const notAfter = new Date(Math.floor(Date.now() / 1000 + 9e7) * 1000);
    await withCertificate(app.tpp);
    await withCertificate(app.tpp, { notAfter });
    app.tpp.keystore.keys.push({ use: 'tls', x5c: ['AAAA'] });
    const [first, ...rest] = await bank.applications.listedSubjects(app.id);
    expect(first).to.deep.equal({ subjectDn: NEW, expiresAt: notAfter, isRegistered: false });
    expect(rest.map(({ isRegistered }) => isRegistered)).to.deep.equal([true]);
  });

  it('leaves a suspended client suspended', async () => {
    const renewed = await withCertificate(app.tpp);
    await bank.applications.suspend(app.id);
    await bank.applications.changeSubject(app.id, NEW);
    expect(await subjectOf(bank, app.id)).to.equal(NEW);
    expectRefusal(await bank.token(renewed, app.client), 401, 'invalid_client', 'suspended');
  });

  it('changes nothing at an older revision where the client is suspended while its keystore is fetched', async () => {
    await withCertificate(app.tpp);
    const { revision } = await bank.applications.get(app.id);
    keystore.answer = (...args) => bank.applications.suspend(app.id).then(() => keystore.working(...args));
    expect((await rejection(bank.applications.changeSubject(app.id, NEW, { revision }))).message).to.include(
      'has changed',
    );
    expect(updatesOf(bank)).to.deep.equal([]);
  });

  describe('where another change comes between its read and its write', () => {
    async function crossWith(change) {
      await withCertificate(app.tpp);
      const { registry } = ownStore(adapter);
      registry.write = async (...args) => {
        delete registry.write;
        await change();
        return registry.write(...args);
      };
    }

    it('keeps that update', async () => {
      await crossWith(() => app.update({ ...byTls(app.tpp), scope: 'accounts' }));
      await bank.applications.changeSubject(app.id, NEW);
      expect((await bank.applications.get(app.id)).metadata).to.include({
        scope: 'openid accounts',
        tls_client_auth_subject_dn: NEW,
      });
    });

    it('gives no subject to a client that has left the method', async () => {
      await crossWith(() => app.update());
      await expectRefused(NEW, "only 'tls_client_auth'");
    });

    it('does not bring back a deleted client', async () => {
      await crossWith(() => app.remove());
      await expectRefused(NEW, 'has been deleted');
      expect(await bank.applications.get(app.id)).to.equal(undefined);
    });
  });
});

onEveryStore("an application's revision", (open) => {
  let bank, applications, app, firm, cleanedUp, duringCleanUp;
  const revision = async () => (await applications.get(app.id)).revision;
  const subject = async () => (await applications.get(app.id)).metadata.tls_client_auth_subject_dn;
  beforeEach(async () => {
    [cleanedUp, duringCleanUp] = [[], undefined];
    function beforeDelete(application) {
      cleanedUp.push(application.revision);
      return duringCleanUp?.();
    }
    bank = await startBank({ options: { beforeDelete }, config: { adapter: open() } });
    ({ applications } = bank);
    app = await bank.onboard(byTls);
    firm = { orgId: app.tpp.orgId, environment: 'sandbox' };
    await withCertificate(app.tpp);
    await withCertificate(app.tpp, { subject: THIRD });
  });

  it('changes with every change, and an older one stops each action before the clean-up', async () => {
    const seen = [await revision()];
    expectStatus(await app.takeToken(), 200);
    await applications.suspend({ ...firm, environment: 'production' });
    expect(await revision(), 'after no change of its own').to.equal(seen[0]);

    for (const change of [
      () => app.update(byTls(app.tpp)),
      () => applications.changeSubject(app.id, THIRD),
      () => applications.suspend(app.id),
      () => applications.resume(app.id),
      () => applications.suspend(firm),
      () => applications.resume(firm),
    ]) {
      const stale = { operator: 'ann', revision: seen.at(-1) };
      await change();
      const now = await revision();
      for (const act of [
        () => applications.delete(app.id, stale),
        () => applications.changeSubject(app.id, NEW, stale),
        () => applications.suspend(app.id, stale),
        () => applications.resume(app.id, stale),
      ])
        expect((await rejection(act())).message, String(act)).to.include('has changed');
      expect((await applications.list()).items[0].revision).to.equal(now);
      expect(seen).to.not.include(now);
      seen.push(now);
    }
    await applications.delete(app.id, { revision: seen.at(-1) });
    expect([await applications.get(app.id), cleanedUp]).to.deep.equal([undefined, [seen.at(-1)]]);
  });

  it('lets one of two operators change the subject, and lets that one repeat the call', async () => {
    for (const subjects of [
      [NEW, NEW],
      [THIRD, app.tpp.transport.subject],
    ]) {
      const seen = await revision();
      const call = (n) => applications.changeSubject(app.id, subjects[n], { operator: `op-${n}`, revision: seen });
      const results = await Promise.allSettled([call(0), call(1)]);
      expect(results.map(({ status }) => status)).to.have.members(['fulfilled', 'rejected']);
      const winner = results.findIndex(({ status }) => status === 'fulfilled');
      await call(winner);
      expect((await rejection(call(1 - winner))).message).to.include('has changed');
      expect(await subject()).to.equal(subjects[winner]);
    }
    expect(bank.events.filter(({ type }) => type === 'updated')).to.have.length(2);
  });

  it('serves a suspension by client id, also when the call is repeated', async () => {
    const change = { reason: 'Fraud', revision: await revision() };
    for (let n = 0; n < 2; n++) await applications.suspend(app.id, change);
    await applications.resume(app.id, { revision: await revision() });
    expect(bank.events.map(({ type }) => type)).to.deep.equal(['registered', 'suspended', 'resumed']);
  });

  it('keeps a client that is updated during the clean-up, but not one that is suspended then', async () => {
    duringCleanUp = () => applications.changeSubject(app.id, NEW);
    const error = await rejection(applications.delete(app.id, { revision: await revision() }));
    expect(error.message).to.include('clean-up has run');
    expect(await subject()).to.equal(NEW);

    duringCleanUp = () => applications.suspend(app.id);
    await applications.delete(app.id, { revision: await revision() });
    expect(await applications.get(app.id)).to.equal(undefined);
  });

  it('must be text, and an empty one matches nothing', async () => {
    for (const [given, says] of [
      [7, 'must be a string'],
      [null, 'must be a string'],
      ['', 'has changed'],
    ]) {
      for (const act of [applications.delete, (id, change) => applications.changeSubject(id, NEW, change)])
        expect((await rejection(act(app.id, { revision: given }))).message).to.include(says);
    }
    expect(cleanedUp).to.deep.equal([]);
  });
});
