import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { exportOf, ids, put, storedClient } from '../support/records.js';
import { enrol } from '../support/world.js';
import { onEveryStore } from './stores.js';

const environment = 'sandbox';
const firmOf = ({ orgId }) => ({ orgId, environment });
const changesOf = ({ events }) =>
  events.filter(({ actor }) => actor.kind === 'bank').map(({ type, reason }) => `${type} ${reason}`);

async function expectFirmStops(bank, other = bank) {
  const first = await bank.onboard();
  const { orgId } = first.tpp;
  const [second, stranger] = [await bank.onboard({}, await enrol({ org_id: orgId })), await bank.onboard()];
  const newcomer = await enrol({ org_id: orgId });

  await other.applications.suspend(firmOf(first.tpp), { operator: 'ann', reason: 'Fraud' });
  for (const app of [first, second]) {
    expectRefusal(await app.takeToken(), 401, 'invalid_client', 'suspended');
    expectRefusal(await app.read(), 403, 'access_denied', 'suspended');
    expect(await bank.authorize(app)).to.include({ status: 400, error: 'invalid_client' });
    expect(await bank.introspect(app.token)).to.include({ active: false });
  }
  expectRefusal(await bank.register(newcomer), 400, 'unapproved_software_statement', `suspended org_id '${orgId}'`);
  expectStatus(await stranger.takeToken(), 200);

  await other.applications.resume(firmOf(first.tpp));
  expect(await bank.introspect(second.token)).to.include({ active: true });
  expectStatus(await bank.register(newcomer), 201);
}

onEveryStore('suspensions', (open) => {
  let bank, other, applications, registry;
  beforeEach(async () => {
    [bank, other] = [
      await startBank({ config: { adapter: open() } }),
      await startBank({ config: { adapter: open() } }),
    ];
    ({ applications } = bank);
    ({ registry } = ownStore(open()));
  });
  async function seed(...clients) {
    for (const client of clients.map(storedClient)) await put(registry, client);
  }
  const suspended = async () => ids(await other.applications.list({ status: 'suspended' }));

  it('of a firm stop all its software, present and future, on every instance', async () => {
    await expectFirmStops(bank, other);
    expect(other.events[0]).to.include({ type: 'suspended', orgName: 'Example Ltd', reason: 'Fraud', environment });
    expect(other.events[0]).to.not.have.any.keys('softwareId', 'softwareName', 'clientId');
  });

  it('of a firm touch no other environment, and no id that only looks like its own', async () => {
    await seed(
      { id: 'a', orgId: 'Org:1', name: 'tab\there' },
      { id: 'twin', orgId: 'org:1' },
      { id: 'longer', orgId: 'Org:12' },
      { id: 'live', orgId: 'Org:1', environment: 'production' },
      { id: 'named', softwareId: 'Org:1', name: 'Org:1' },
    );
    await applications.suspend({ orgId: 'Org:1', environment });
    expect(await suspended()).to.deep.equal(['a']);
    expect(ids(await applications.list({ status: 'active' }))).to.deep.equal(['named', 'live', 'longer', 'twin']);
    expect(ids(await applications.list({ orgId: 'Org:1' }))).to.deep.equal(['live', 'a']);
    expect(ids(await applications.list({ softwareId: 'Org:1' }))).to.deep.equal(['named']);
    await seed({ id: 'new', orgId: 'org:1' });

    await applications.suspend({ orgId: 'org:1', environment });
    expect(await suspended()).to.deep.equal(['new', 'twin', 'a']);
    await applications.resume({ orgId: 'Org:1', environment });
    expect(await suspended()).to.deep.equal(['new', 'twin']);
  });

  it('of a firm and of its software are apart, and are listed with no client left', async () => {
    await seed(
      { id: 'a', name: 'Acme Pay', orgName: 'Acme Ltd' },
      { id: 'b', orgName: 'Acme Ltd' },
      { id: 'c', orgId: 'other' },
    );
    await applications.suspend('a', { operator: 'ann', reason: 'Own' });
    await applications.suspend({ orgId: 'org', environment }, { operator: 'bob', reason: 'Firm' });
    await applications.resume('b');
    expect(await suspended()).to.deep.equal(['b', 'a']);
    await applications.delete('a');
    const listed = await other.applications.suspensions();
    expect(
      listed.map(({ target, event }) => [target, event.actor.name, event.reason, event.softwareName, event.orgName]),
    ).to.have.deep.members([
      [{ orgId: 'org', environment }, 'bob', 'Firm', undefined, 'Acme Ltd'],
      [{ softwareId: 'a', environment }, 'ann', 'Own', 'Acme Pay', 'Acme Ltd'],
    ]);

    await applications.resume({ orgId: 'org', environment });
    expectRefusal(
      await bank.register(await enrol({ software_id: 'a' })),
      400,
      'unapproved_software_statement',
      "software_id 'a'",
    );
    await applications.resume({ softwareId: 'a', environment });
    expect(bank.events.at(-1)).to.include({ type: 'resumed', softwareName: 'Acme Pay', orgId: 'org' });
    expect([await suspended(), await applications.suspensions()]).to.deep.equal([[], []]);
  });

  it('of a firm go through export and restore, and stay apart', async () => {
    const source = await startBank();
    const own = await source.onboard();
    const sibling = await source.onboard({}, await enrol({ org_id: own.tpp.orgId }));
    await source.applications.suspend(own.id);
    await source.applications.suspend(firmOf(own.tpp));
    await source.applications.suspend({ orgId: 'no-client', environment });
    await source.dcr.close();
    const records = await exportOf(source);

    expect(await applications.import(records, { restore: true, dryRun: true })).to.deep.equal({
      imported: 5,
      unchanged: 0,
      refused: [],
    });
    expect(await applications.suspensions()).to.deep.equal([]);
    // One line of the file is enough to keep its client stopped.
    await applications.import(records.slice(-1), { restore: true });
    expect((await applications.suspensions()).map(({ target }) => target)).to.deep.equal([firmOf(own.tpp)]);
    expect(await applications.import(records, { restore: true })).to.deep.equal({
      imported: 3,
      unchanged: 2,
      refused: [],
    });
    expect(await exportOf(other)).to.have.deep.members(records);

    await applications.resume(firmOf(own.tpp));
    expect(await suspended()).to.deep.equal([own.id]);
    expectStatus(await bank.token(sibling.tpp, sibling.client), 200);
  });

  for (const [kind, target] of [
    ['software', 'a'],
    ['firm', { orgId: 'org', environment }],
  ]) {
    it(`of a ${kind} change only from the revision that was read, and once`, async () => {
      await seed({ id: 'a' });
      const revisionNow = async () => (await applications.suspension(target)).revision;
      const race = async (action, changeOf) => {
        const revision = await revisionNow();
        const calls = [0, 1, 2, 3, 4, 5].map((n) =>
          [bank, other][n % 2].applications[action](target, { revision, ...changeOf(n) }),
        );
        return (await Promise.allSettled(calls)).filter(({ status }) => status === 'fulfilled').length;
      };
      const active = await revisionNow();
      expect(await race('suspend', (n) => ({ operator: 'ann', reason: `Case ${n}` }))).to.equal(1);
      const first = await revisionNow();
      expect(await race('resume', () => ({ operator: 'ann', reason: 'Cleared' }))).to.equal(6);
      expect([...changesOf(bank), ...changesOf(other)]).to.have.length(2);

      expect((await rejection(applications.suspend(target, { revision: active }))).message).to.include('has changed');
      await other.applications.suspend(target, { operator: 'bob', reason: 'Fraud' });
      for (const [action, revision] of [
        ['resume', first],
        ['suspend', await revisionNow()],
      ]) {
        const error = await rejection(applications[action](target, { revision, operator: 'ann', reason: 'Cleared' }));
        expect(error.message).to.include('has changed');
      }
      expect((await applications.suspension(target)).event).to.include({ type: 'suspended', reason: 'Fraud' });
      expect(await suspended()).to.deep.equal(['a']);
    });
  }
});

describe('a suspension', () => {
  for (const [name, settings] of Object.entries({
    "a store beside the host's adapter": () => ({
      options: { store: memoryAdapter() },
      config: { adapter: hostAdapter() },
    }),
    'a wrapped adapter': (inside = memoryAdapter()) => ({ config: { adapter: (model) => ({ ...inside(model) }) } }),
  })) {
    it(`of a firm works with ${name}`, async () => expectFirmStops(await startBank(settings())));
  }

  it('is no repeat of the last change where only its operator and its reason are the same', async () => {
    const { applications } = await startBank();
    const target = { orgId: 'org', environment };
    const change = (action, revision) => applications[action](target, { revision, operator: 'ann', reason: 'Case 7' });
    const revisions = [];
    for (const action of ['suspend', 'resume', 'suspend']) {
      revisions.push((await applications.suspension(target)).revision);
      await change(action, revisions.at(-1));
    }
    expect((await rejection(change('suspend', revisions[0]))).message).to.include('has changed');
    expect((await rejection(change('resume', revisions[2]))).message).to.include('has changed');
  });

  it('keeps who made it and why with the history off, or unreadable', async () => {
    const adapter = memoryAdapter();
    const bank = await startBank({ options: { history: false }, config: { adapter } });
    const { id } = await bank.onboard();
    await bank.applications.suspend(id, { operator: 'ann', reason: 'Fraud' });
    ownStore(adapter).values.get = () => Promise.reject(new Error('down'));
    expect((await bank.applications.suspension(id)).event).to.deep.include({
      actor: { kind: 'bank', name: 'ann' },
      reason: 'Fraud',
    });
  });

  it('names what is wrong with its target, and takes an application for its software', async () => {
    const bank = await startBank();
    for (const [target, says, change] of [
      [{ orgId: 'org' }, 'environment'],
      [{ environment }, 'orgId'],
      [{ orgId: 'org ', environment }, "orgId is 'org '"],
      [{ softwareId: 5, environment }, 'softwareId is 5'],
      [{ orgId: 'org', environment }, 'revision is null', { revision: null }],
    ]) {
      expect((await rejection(bank.applications.suspend(target, change))).message).to.include(says);
    }
    const { id, tpp } = await bank.onboard();
    await bank.applications.suspend(await bank.applications.get(id));
    expect((await bank.applications.suspensions()).map(({ target }) => target)).to.deep.equal([
      { softwareId: tpp.softwareId, environment },
    ]);
  });

  it('is refused at a restore where its record names no party, or two', async () => {
    const { applications } = await startBank();
    const records = [{ softwareId: '' }, { softwareId: 's', orgId: 'o' }, { softwareId: '', orgId: 'a b' }];
    const { refused } = await applications.import(
      records.map((each) => ({ format: 1, type: 'suspension', environment, ...each })),
      { restore: true },
    );
    expect(refused.map(({ description }) => /softwareId:|orgId:/.exec(description)[0])).to.deep.equal([
      'softwareId:',
      'softwareId:',
      'orgId:',
    ]);
  });
});
