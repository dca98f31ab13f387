import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { withCertificate } from '../support/world.js';
import { onEveryStore } from './stores.js';

const [NEW, THIRD] = ['CN=other,O=Example Ltd,C=GB', 'CN=third'];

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
