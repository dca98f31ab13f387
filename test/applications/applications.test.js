import { mock } from 'node:test';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, RESOURCE_SERVER } from '../support/calls.js';
import { rejection } from '../support/cleanup.js';
import { needs } from '../support/programs.js';
import { ids, put, storedClient } from '../support/records.js';
import { startRedis } from '../support/redis.js';
import { enrol } from '../support/world.js';

for (const store of ['memory', 'Redis']) {
  describe(`applications in ${store}`, () => {
    let redis;
    let adapter;
    let bank;
    let applications;
    before(async function () {
      if (store === 'memory') return;
      needs(this, 'redis-server');
      redis = (await startRedis(['rename-command KEYS ""', 'rename-command SCAN ""'])).connect();
    });
    beforeEach(async () => {
      await redis?.flushall();
      adapter = redis ? redisAdapter(redis) : memoryAdapter();
      bank = await startBank({
        options: { authMethods: ['private_key_jwt', 'client_secret_post'] },
        config: { adapter },
      });
      ({ applications } = bank);
    });
    const seed = async (clients) => {
      for (const client of clients.map(storedClient)) await put(ownStore(adapter).registry, client);
    };

    it('gives one with its attributes, and never a secret', async () => {
      const { id, tpp, client } = await bank.onboard({
        token_endpoint_auth_method: 'client_secret_post',
        scope: 'accounts',
      });
      const application = await applications.get(id);
      expect(application).to.deep.include({
        clientId: id,
        status: 'active',
        name: 'Example Budget App',
        softwareId: tpp.softwareId,
        orgId: tpp.orgId,
        orgName: 'Example Ltd',
        environment: 'sandbox',
        roles: ['AISP', 'PISP'],
        scopes: ['openid', 'accounts'],
        createdAt: new Date(client.client_id_issued_at * 1000),
        attributes: {
          software_id_sandbox: tpp.softwareId,
          software_roles_sandbox: ['AISP', 'PISP'],
          software_jwks_endpoint_sandbox: tpp.keystoreUrl,
          software_client_name_sandbox: 'Example Budget App',
        },
      });
      expect(JSON.stringify(application))
        .to.not.include(client.client_secret)
        .and.not.match(/eyJ|@tpp\.example/);
    });

    it("knows nothing of unknown ids or the host's clients", async () => {
      await adapter('Client').upsert('hosts', { client_id: 'hosts' });
      for (const id of ['unknown', 'hosts', RESOURCE_SERVER.client_id, undefined]) {
        expect(await applications.get(id)).to.equal(undefined);
        for (const action of ['suspend', 'resume', 'delete'])
          expect((await rejection(applications[action](id))).message).to.include('No application');
      }
      expect(await applications.list()).to.deep.equal({ items: [] });
    });

    it('pages newest first, with no cursor on the last page', async () => {
      await seed([...'abcd'].map((id) => ({ id })));
      const first = await applications.list({ limit: 2 });
      await seed([{ id: 'e' }]);
      const second = await applications.list({ limit: 2, cursor: first.cursor });
      expect([ids(first), ids(second)]).to.deep.equal([
        ['d', 'c'],
        ['b', 'a'],
      ]);
      expect(second).to.not.have.property('cursor');
      for (const query of [{ limit: 0 }, { cursor: 'x' }, { search: 5 }]) {
        expect((await rejection(applications.list(query))).message).to.include(Object.keys(query)[0]);
      }
    });

    it('searches part of a name or organisation in any case, or a whole id', async () => {
      await seed([
        { id: 'one', softwareId: 'Soft1', name: 'Straße (100%) Pay', orgName: 'Acme Ltd' },
        { id: 'two', softwareId: 'Soft2', name: 'ΟΔΟΣ Acme', orgName: 'Éclair SA' },
      ]);
      for (const [search, found] of Object.entries({
        ' ACME ': ['two', 'one'],
        STRASSE: ['one'],
        '(100%)': ['one'],
        éCLAIR: ['two'],
        οδος: ['two'],
        Soft2: ['two'],
        one: ['one'],
        org: ['two', 'one'],
        soft: [],
        '.*': [],
        'pay\tacme': ['one'],
        'ay\tacme': [],
      })) {
        expect(ids(await applications.list({ search })), search).to.deep.equal(found);
      }
    });

    it('suspends every client of a software, and resumes them with their tokens', async () => {
      const app = await bank.onboard();
      const [sibling, stranger] = [await bank.onboard({}, app.tpp), await bank.onboard()];
      const tokens = await bank.userTokens(sibling);
      const active = () =>
        Promise.all([app.token, tokens.access_token].map(async (token) => (await bank.introspect(token)).active));

      await applications.suspend(app.id);
      expect(await active()).to.deep.equal([false, false]);
      expect((await applications.list()).items.map(({ status }) => status)).to.deep.equal([
        'active',
        'suspended',
        'suspended',
      ]);
      expectRefusal(await sibling.takeToken(), 401, 'invalid_client', 'suspended');
      expect(await bank.authorize(sibling)).to.include({ status: 400, error: 'invalid_client' });
      for (const call of [app.read, app.update, app.remove, () => bank.manage(app.tpp, 'GET', 'wrong', app.token)]) {
        expectRefusal(await call(), 403, 'access_denied', 'suspended');
      }
      expectRefusal(await bank.register(app.tpp), 400, 'unapproved_software_statement', 'suspended');
      expectStatus(await stranger.takeToken(), 200);

      await applications.resume(sibling.id);
      expect(await active()).to.deep.equal([true, true]);
      expectStatus(await bank.refresh(sibling, tokens.refresh_token), 200);
    });

    it('keeps software suspended after its last client is deleted, until it is resumed by name', async () => {
      const { id, tpp } = await bank.onboard();
      await applications.suspend(id);
      await applications.delete(id);
      expectStatus(await bank.register(tpp), 400);
      expect((await rejection(applications.resume({ softwareId: tpp.softwareId }))).message).to.include('environment');
      await applications.resume({ softwareId: tpp.softwareId, environment: 'sandbox' });
      expectStatus(await bank.register(tpp), 201);
    });
  });
}

describe('applications', () => {
  it('have the attributes that the bank lists', async () => {
    const attributes = [
      'org_name',
      'absent',
      'constructor',
      { name: 'software_version', required: true, description: 'Its release' },
    ];
    const bank = await startBank({ options: { attributes } });
    expect(
      await bank.applications.get((await bank.onboard({}, await enrol({ software_version: 0 }))).id),
    ).to.deep.include({
      attributes: { org_name_sandbox: 'Example Ltd', software_version_sandbox: 0 },
      attributeDescriptions: { software_version_sandbox: 'Its release' },
    });
  });

  it('stay when the deletion hook never finishes', async () => {
    function beforeDelete() {
      setImmediate(() => mock.timers.tick(30_000));
      return new Promise(() => {});
    }
    const bank = await startBank({ options: { beforeDelete } });
    const { id } = await bank.onboard();
    mock.timers.enable({ apis: ['setTimeout'] });
    const error = await rejection(bank.applications.delete(id)).finally(() => mock.timers.reset());
    expect(error.cause.message).to.include('did not finish');
    expect(await bank.applications.get(id)).to.include({ status: 'active' });
  });
});
