import { expect } from 'chai';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { startBank } from '../support/bank.js';
import { expectStatus } from '../support/calls.js';
import { eventually, rejection } from '../support/cleanup.js';
import { startConsentBank } from '../support/consents.js';
import { blocksOf, runBlock } from '../support/manual.js';
import { needs } from '../support/programs.js';
import { startCluster, startRedis } from '../support/redis.js';

const [RULES, CLUSTER_RULES] = blocksOf('stores.md', 'A least-privilege user for Redis', 'sh');
const LOGIN = { username: /SETUSER (\S+)/.exec(RULES)[1], password: /'>(.*?)'/.exec(RULES)[1] };

/** Uses every feature that reads or writes the store. */
async function useEverything(redis) {
  const adapter = redisAdapter(redis);
  const options = {
    licence: { check: () => ({ active: true }) },
    maxClientsPerSoftware: 2,
    history: { maxEvents: 100 },
  };
  const bank = await startBank({ options, config: { adapter, rotateRefreshToken: true } });
  const { applications, history } = bank.dcr;
  const app = await bank.onboard();
  const { refresh_token } = await bank.userTokens(app);
  const { access_token } = expectStatus(await bank.refresh(app, refresh_token), 200);
  expect(await bank.introspect(access_token)).to.include({ active: true });
  expectStatus(await bank.refresh(app, refresh_token), 400);
  await adapter('RefreshToken').upsert('for ever', { grantId: 'g' });
  expectStatus(await app.update(), 200);
  const consenting = await startConsentBank({ options, config: { adapter } });
  const consentId = consenting.consent(app);
  await consenting.dcr.consents.import({ consentId, accountId: 'customer', refreshToken: 'old' });
  expect(await (await consenting.begin(app, consentId)).finish()).to.have.property('code');
  expect(await consenting.revoke(consentId)).to.equal(true);

  for (let round = 0; round < 60; round++) {
    await applications.resume(app.id);
    await applications.suspend(app.id);
  }
  const query = { search: app.tpp.softwareId, status: 'suspended', expiringBefore: new Date('2999-01-01') };
  await eventually(async () => expect((await applications.list(query)).items).to.have.length(1));
  await applications.suspend({ orgId: app.tpp.orgId, environment: 'sandbox' });
  expect(await applications.suspensions()).to.have.length(2);
  const records = [];
  for await (const record of applications.export()) records.push(record);
  expect(records.at(-1)).to.include({ type: 'consent' });
  await applications.delete(app.id);
  expect(await applications.import(records, { restore: true })).to.deep.include({ imported: 1, refused: [] });
  await eventually(async () => expect((await history.list({ search: app.id })).items[0].type).to.equal('imported'));
  expect(await history.latest(app.id)).to.have.property('suspension');

  const { ok, checks } = await bank.dcr.health();
  expect([ok, checks.find(({ name }) => name === 'eviction')?.status]).to.deep.equal([true, 'ok']);
  expect(bank.errors).to.deep.equal([]);
}

/** What Redis refused, which also shows the writes that no caller waits for. ioredis tries CLIENT, and does without. */
async function denials(admin) {
  const entries = await admin.acl('LOG');
  return entries.map((entry) => entry[entry.indexOf('object') + 1]).filter((name) => !name.startsWith('client'));
}

describe('the ACL in docs/stores.md', () => {
  let server;
  beforeEach(function () {
    needs(this, 'redis-server', 'redis-cli', 'bash');
  });
  afterEach(() => server?.stop());

  it('allows every feature, and no command that is not used', async () => {
    server = await startRedis();
    const admin = server.connect();
    await runBlock(RULES, { redisPort: server.port });
    const redis = server.connect(LOGIN);
    await useEverything(redis);
    expect(await denials(admin)).to.deep.equal([]);

    const used = [...(await admin.info('commandstats')).matchAll(/^cmdstat_(\w+):/gm)].map(([, name]) => name);
    expect(RULES.match(/(?<=\+)\w+/g).filter((name) => !used.includes(name))).to.deep.equal([]);
    for (const kind of ['keystore', 'licence']) expect(await admin.keys(`oidc:answer:${kind}:*`)).not.to.be.empty;
    for (const refused of [() => redis.get('theirs'), () => redis.keys('*')])
      expect((await rejection(refused())).message).to.include('NOPERM');
  });

  it('allows every feature on a cluster', async () => {
    server = await startCluster();
    for (const { options } of server.nodes) await runBlock(RULES + CLUSTER_RULES, { redisPort: options.port });
    await useEverything(server.connect({ redisOptions: LOGIN }));
    expect((await Promise.all(server.nodes.map(denials))).flat()).to.deep.equal([]);
  });
});
