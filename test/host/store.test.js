import { createServer } from 'node:https';
import { expect } from 'chai';
import Provider from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { baseOptions, configuration, hostAdapter, newDcr, startBank, warningsOf } from '../support/bank.js';
import { callsTo, expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { exampleAdapter } from '../support/example-adapter.js';
import { needs } from '../support/programs.js';
import { signInEveryone } from '../support/provider.js';
import { startRedis } from '../support/redis.js';
import { directory, enrol } from '../support/world.js';

const WEB = {
  client_id: 'web',
  client_secret: 'throwaway',
  redirect_uris: [REDIRECT_URI],
  grant_types: ['authorization_code', 'refresh_token'],
};

describe('the option store', () => {
  it('comes and goes on the Redis of a running bank, and signs no customer out', async function () {
    needs(this, 'redis-server');
    const redis = (await startRedis()).connect();
    const server = createServer({ ...directory.tls, ca: undefined });
    const issuer = `https://127.0.0.1:${await listen(server)}`;
    const bank = callsTo(issuer);
    function restart(dcr) {
      const config = configuration({ adapter: exampleAdapter(redis), rotateRefreshToken: true });
      const provider = new Provider(issuer, dcr?.configure(config) ?? config);
      dcr?.attach(provider);
      signInEveryone(provider);
      server.removeAllListeners('request').on('request', provider.callback());
      return provider;
    }

    const cookies = new Map();
    const query = { client_id: 'web', response_type: 'code', redirect_uri: REDIRECT_URI, scope: 'openid' };
    await restart().Client.adapter.upsert('web', WEB);
    const { code } = await bank.browse({ ...query, scope: 'openid offline_access', prompt: 'consent' }, cookies);
    let tokens = expectStatus(
      await bank.token(directory, WEB, { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }),
      200,
    );
    async function expectCustomerKept() {
      expect(await bank.browse({ ...query, prompt: 'none' }, cookies)).to.have.property('code');
      expectStatus(await bank.userinfo(directory, tokens.access_token), 200);
      const { refresh_token } = tokens;
      tokens = expectStatus(await bank.token(directory, WEB, { grant_type: 'refresh_token', refresh_token }), 200);
    }
    expect((await bank.browse({ ...query, prompt: 'none' })).error).to.equal('login_required');

    const dcr = newDcr({ store: redisAdapter(redis) });
    restart(dcr);
    await expectCustomerKept();
    const [app, free] = [await bank.onboard(), await bank.onboard()];
    expectStatus(await bank.refresh(app, (await bank.userTokens(app)).refresh_token), 200);
    await dcr.applications.suspend(app.id);
    expect((await dcr.applications.list()).items.map(({ clientId, status }) => [clientId, status])).to.deep.equal([
      [free.id, 'active'],
      [app.id, 'suspended'],
    ]);
    expectRefusal(await app.takeToken(), 401, 'invalid_client', 'suspended');

    const stock = restart();
    await expectCustomerKept();
    for (const { id } of [app, free]) expect(await stock.Client.find(id)).to.equal(undefined);
    expectStatus(await free.takeToken(), 401);
  });

  it("is named as the cure where our adapter is put on another's keys, which stay whole", async function () {
    needs(this, 'redis-server');
    const redis = (await startRedis()).connect();
    const Theirs = exampleAdapter(redis);
    await new Theirs('Client').upsert('web', WEB);
    await new Theirs('RefreshToken').upsert('r', { grantId: 'g' }, 600);
    const snapshot = () =>
      Promise.all(
        ['Client:web', 'RefreshToken:r', 'grant:g'].flatMap((key) => [
          redis.dumpBuffer(`oidc:${key}`),
          redis.call('PEXPIRETIME', `oidc:${key}`),
        ]),
      );
    const before = await snapshot();

    const ours = redisAdapter(redis);
    const bank = await startBank({ config: { adapter: ours } });
    expectRefusal(await bank.token(directory, WEB), 503, 'temporarily_unavailable', 'not set up');
    expectStatus(await bank.token(directory, { ...WEB, client_id: 'nobody' }), 401);
    const tokens = ours('RefreshToken');
    const calls = [
      ours('Client').find('web'),
      tokens.upsert('next', { grantId: 'g' }, 6000),
      tokens.revokeByGrantId('g'),
    ];
    const causes = (await Promise.all(calls.map(rejection))).map(({ cause }) => cause);
    for (const { message } of [bank.errors[0], ...causes])
      expect(message).to.match(/another adapter's keys.*option store.*prefix/);
    expect(await snapshot()).to.deep.equal(before);
  });

  it("is not waited for by the host's own clients while it hangs", async function () {
    needs(this, 'redis-server');
    const server = await startRedis();
    const bank = await startBank({
      options: { store: redisAdapter(server.connect()) },
      config: { adapter: hostAdapter() },
      attach: false,
    });
    const { Client } = bank.provider;
    const find = Client.find.bind(Client);
    Client.find = async (id) =>
      (await find(id)) ?? (id.startsWith('unstored') ? new Client({ ...WEB, client_id: id }) : undefined);
    bank.dcr.attach(bank.provider);
    await Client.adapter.upsert('web', WEB);
    const app = await bank.onboard();
    async function serve(client) {
      const query = { client_id: client.client_id, response_type: 'code', redirect_uri: REDIRECT_URI, scope: 'openid' };
      const params = {
        grant_type: 'authorization_code',
        code: (await bank.browse(query)).code,
        redirect_uri: REDIRECT_URI,
      };
      const { access_token } = expectStatus(await bank.token(directory, client, params), 200);
      expect(await bank.introspect(access_token)).to.include({ active: true });
    }
    const unstored = { ...WEB, client_id: 'unstored' };
    await serve(unstored);

    server.process.kill('SIGSTOP');
    const stalled = app.takeToken();
    const served = Promise.all([serve(WEB), serve(unstored), bank.token(directory, RESOURCE_SERVER)]);
    expect(await Promise.race([stalled.then(() => 'the TPP'), served.then(() => 'the host')])).to.equal('the host');
    expectRefusal(await stalled, 503, 'temporarily_unavailable');
    await server.stop();
  });

  it("gives no TPP the id of a client in the provider's adapter", async () => {
    const config = { adapter: hostAdapter(), features: { registration: { idFactory: () => 'web' } } };
    const bank = await startBank({ config, options: { store: memoryAdapter() } });
    await bank.provider.Client.adapter.upsert('web', WEB);
    expectRefusal(await bank.register(await enrol()), 503, 'temporarily_unavailable', 'in use');
  });

  it('serves the provider too where that has no adapter, and needs no warning', async () => {
    const store = memoryAdapter();
    let bank;
    const warnings = await warningsOf(async () => {
      bank = await startBank({ options: { store }, config: { adapter: undefined } });
    });
    expect(warnings).to.deep.equal([]);
    const app = await bank.onboard();
    expect(await store('ClientCredentials').find(app.token)).to.include({ clientId: app.id });
  });

  it("gives every feature beside a wrapped adapter, and keeps the host's clients out of the store", async () => {
    const [ours, store] = [memoryAdapter(), memoryAdapter()];
    const bank = await startBank({ options: { store }, config: { adapter: (model) => ({ ...ours(model) }) } });
    await bank.provider.Client.adapter.upsert('web', WEB);
    const app = await bank.onboard({}, await enrol());
    expect((await bank.applications.list()).items).to.have.length(1);
    expect([await store('Client').find('web'), await ours('Client').find(app.id)]).to.deep.equal([
      undefined,
      undefined,
    ]);
  });

  it("takes only this package's adapters, unwrapped", () => {
    const ours = memoryAdapter();
    for (const store of [hostAdapter(), (model) => ours(model), 'redis://127.0.0.1'])
      expect(() => openBankingDcr({ ...baseOptions, store })).to.throw(/redisAdapter.*\n.*at store/);
  });
});
