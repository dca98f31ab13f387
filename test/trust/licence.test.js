import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { baseOptions, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { withShortLimit } from '../support/time-limits.js';
import { AUDIENCE, enrol, withCertificate } from '../support/world.js';

const TTL = 300;
const LOST = { active: false, reason: 'The FCA withdrew its authorisation' };

describe('the option licence', () => {
  let bank;
  let answer;
  let asked;
  let adapter;
  const check = (software) => {
    asked.push(software);
    return typeof answer === 'function' ? answer() : answer;
  };
  const start = (options = { licence: { check } }) =>
    startBank({
      options,
      config: { adapter, rotateRefreshToken: true, ttl: { ClientCredentials: 86_400, AccessToken: 86_400 } },
    });
  const change = (next) => {
    answer = next;
    travel(TTL);
  };
  const changes = () => bank.events.filter(({ type }) => type === 'licence_changed').map(({ licence }) => licence);
  beforeEach(async () => {
    [answer, asked, adapter] = [{ active: true }, [], memoryAdapter()];
    bank = await start();
  });

  it("has the statement's names in its event", async () => {
    const app = await bank.onboard();
    change({ active: false });
    expectStatus(await app.takeToken(), 401);
    const event = bank.events.find(({ type }) => type === 'licence_changed');
    expect(event).to.include({ softwareName: 'Example Budget App', orgName: 'Example Ltd' });
  });

  it('is asked once for a software, with its ids', async () => {
    const app = await bank.onboard();
    await bank.introspect(app.token);
    expectStatus(await app.update(), 200);
    expect(asked).to.deep.equal([{ softwareId: app.tpp.softwareId, orgId: app.tpp.orgId, environment: 'sandbox' }]);
    expect(changes()).to.deep.equal([]);
  });

  it('stops a TPP everywhere while it is lost, and gives all back afterwards', async () => {
    const app = await bank.onboard();
    const { access_token, refresh_token } = await bank.userTokens(app);
    const tokens = [app.token, access_token];
    change(LOST);
    for (const token of tokens) expect(await bank.introspect(token)).to.deep.equal({ active: false });
    expectStatus(await bank.userinfo(app.tpp, access_token), 401);
    for (const call of [app.takeToken, app.read, app.update, app.remove, () => bank.refresh(app, refresh_token)])
      expectRefusal(await call(), 401, 'invalid_client', LOST.reason);
    expectRefusal(await bank.register(app.tpp), 400, 'unapproved_software_statement', LOST.reason);
    expect(await bank.applications.get(app.id)).to.include({ status: 'active' });

    change({ active: true });
    for (const token of tokens) expect(await bank.introspect(token)).to.include({ active: true });
    expectStatus(await bank.refresh(app, refresh_token), 200);
    expect(changes()).to.deep.equal([LOST, { active: true }]);
  });

  it('tells its reason to nobody who only has the statement or the client id', async () => {
    const app = await bank.onboard();
    change(LOST);
    const stranger = await withCertificate(app.tpp, { listed: false });
    for (const response of [await bank.register(stranger), await bank.token(stranger, app.client)])
      expectRefusal(response, 401, 'invalid_client', 'not listed');
    expect(asked).to.have.length(1);
  });

  it("takes a lost role's scope from new and issued tokens, until the role is back", async () => {
    const app = await bank.onboard({ scope: 'accounts payments' });
    const own = expectStatus(await app.takeToken({ scope: 'accounts payments' }), 200).access_token;
    const user = await bank.userTokens(app, { scope: 'openid accounts payments' });
    change({ active: true, roles: ['AISP', 'CBPII'] });
    expect((await bank.introspect(own)).scope).to.equal('accounts');
    for (const token of [user.access_token, user.refresh_token])
      expect((await bank.introspect(token, app)).scope).to.equal('openid accounts');
    expect(expectStatus(await app.takeToken({ scope: 'accounts payments' }), 200).scope).to.equal('accounts');
    for (const scope of ['payments', 'fundsconfirmations'])
      expectRefusal(await app.takeToken({ scope }), 400, 'invalid_scope');
    const narrow = expectStatus(await bank.refresh(app, user.refresh_token), 200);
    expect(narrow.scope).to.equal('openid accounts');

    change({ active: true });
    expect((await bank.introspect(own)).scope).to.equal('accounts payments');
    expect(expectStatus(await bank.refresh(app, narrow.refresh_token), 200).scope).to.equal('openid accounts payments');
  });

  it('registers only the scopes of roles that are held', async () => {
    answer = { active: true, roles: ['AISP'] };
    const tpp = await enrol({ software_roles: ['AISP', 'PISP'] });
    expect(expectStatus(await bank.register(tpp), 201).scope).to.equal('openid accounts');
    expectRefusal(
      await bank.register(tpp, { scope: ['accounts', 'payments'] }),
      400,
      'invalid_client_metadata',
      "scope has 'payments'",
    );
    expectRefusal(
      await bank.register(await enrol({ software_roles: ['PISP'] })),
      400,
      'unapproved_software_statement',
      'for none of',
    );
  });

  for (const [name, fault, says] of [
    [
      'throws',
      () => {
        throw new Error('private cause');
      },
      'private cause',
    ],
    ['rejects', () => Promise.reject(new Error('private cause')), 'private cause'],
    ['gives nothing', () => undefined, 'must resolve to'],
    ['gives a word for active', () => ({ active: 'false' }), 'must resolve to'],
    ['gives one role for a list', () => ({ active: true, roles: 'AISP' }), 'must resolve to'],
  ]) {
    it(`has an outage where check ${name}`, async () => {
      const earlier = await (await start({})).onboard();
      const [good, lost] = [await bank.onboard(), await bank.onboard()];
      change(LOST);
      expectStatus(await lost.takeToken(), 401);
      change(fault);
      travel(7 * 86_400);

      expectStatus(await good.takeToken(), 200);
      expectRefusal(await lost.takeToken(), 401, 'invalid_client', LOST.reason);
      const { access_token } = expectStatus(await bank.token(earlier.tpp, earlier.client), 200);
      expect(await bank.introspect(access_token)).to.include({ active: true });
      const request = await earlier.tpp.registrationRequest(AUDIENCE);
      expectStatus(await bank.manage(earlier.tpp, 'PUT', earlier.id, access_token, request), 200);
      const response = await bank.register(await enrol());
      expectRefusal(
        response,
        503,
        'temporarily_unavailable',
        /^(?!.*(?:private cause|must resolve)).*still authorised/,
      );
      expect(bank.errors.at(-1).message).to.include(says);
      expectRefusal(await (await start()).token(lost.tpp, lost.client), 401, 'invalid_client', LOST.reason);
    });
  }

  it('has an outage where check hangs', async () => {
    answer = () => new Promise(() => {});
    const tpp = await enrol();
    expectRefusal(await withShortLimit(5000, () => bank.register(tpp)), 503, 'temporarily_unavailable');
    await eventually(() => expect(bank.errors[0].message).to.include('5 seconds'));
  });

  it('must have a function as its check', () => {
    expect(() => openBankingDcr({ ...baseOptions, licence: { check: true } })).to.throw('at licence.check');
  });
});
