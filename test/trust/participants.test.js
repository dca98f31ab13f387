import { createServer } from 'node:https';
import { expect } from 'chai';
import { openBankingLicences } from '../../adapters/directory/index.ts';
import { redisAdapter } from '../../adapters/redis/index.ts';
import { startApi } from '../support/api.js';
import { startBank } from '../support/bank.js';
import { expectRefusal, expectStatus } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { needs } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { withShortLimit } from '../support/time-limits.js';
import { bankEcKey, directory, enrol, rsaKey } from '../support/world.js';

const ORGANISATION = 'urn:openbanking:organisation:1.0';
const SOFTWARE = 'urn:openbanking:softwarestatement:1.0';
const DOMAINS = 'urn:openbanking:authorisationdomainstatus:1.0';
const OLDER = 'urn:openbanking:competentauthorityclaims:1.0';
const NEWER = 'urn:trustframework:competentauthorityclaims:1.1';
const BOTH_ROLES = { active: true, roles: ['AISP', 'PISP'] };

function expectInactive(licence, says) {
  expect(licence).to.include({ active: false }).and.have.property('reason').that.includes(says);
}

describe('openBankingLicences', () => {
  let options;
  let tpp;
  before(async () => {
    options = await directory.startParticipantsApi();
  });
  beforeEach(async () => {
    tpp = await enrol();
  });

  /** Asks about `tpp`, unless told another. */
  function asker(changes) {
    const check = openBankingLicences({ ...options, ...changes });
    return ({ softwareId, orgId } = tpp) => check({ softwareId, orgId, environment: 'sandbox' });
  }
  const messageOf = async (promise) => (await rejection(promise)).message;

  it('gives the roles that the software has and its firm holds in the member state', async () => {
    const ask = asker();
    const sibling = await enrol({ org_id: tpp.orgId, software_roles: ['CBPII'] });
    expect(await ask()).to.deep.equal(BOTH_ROLES);
    expect(await ask(sibling)).to.deep.equal({ active: true, roles: ['CBPII'] });

    tpp.standing.firm.roles = ['AISP'];
    expect(await ask()).to.deep.equal({ active: true, roles: ['AISP'] });
    expect(await ask(sibling)).to.deep.equal({ active: true, roles: [] });
    expect(await asker({ memberState: 'ie' })()).to.deep.equal(BOTH_ROLES);
  });

  it('counts a role that is held in any of a list of states', async () => {
    tpp.standing.firm.roles = ['AISP'];
    expect(await asker({ memberState: ['JE', 'gb'] })()).to.deep.equal({ active: true, roles: ['AISP'] });
    expect(await asker({ memberState: ['GB', 'IE'] })()).to.deep.equal(BOTH_ROLES);
    expect(await asker({ memberState: ['JE'] })()).to.deep.equal({ active: true, roles: [] });
  });

  it('ends a licence when the firm or the software is not active', async () => {
    const ask = asker();
    const sibling = await enrol({ org_id: tpp.orgId });
    tpp.standing.software.active = false;
    expectInactive(await ask(), 'software');
    expect(await ask(sibling)).to.deep.equal(BOTH_ROLES);
    for (const status of ['Withdrawn', 'Revoked', 'Requested', 'Rejected']) {
      tpp.standing.firm.status = status;
      expectInactive(await ask(sibling), status);
    }
  });

  it('rejects for a firm or a software that is missing, or of the other environment', async () => {
    expect(await messageOf(asker()({ ...tpp, orgId: 'gone' }))).to.include("organisation 'gone'");
    expect(await messageOf(asker()({ ...tpp, softwareId: 'gone' }))).to.include("software 'gone'");
    expect(await messageOf(asker({ environment: 'production' })())).to.include("is for 'production'");
  });

  it('escapes an id in the filter', async () => {
    const odd = await enrol({ org_id: 'a" or id pr \\ &count=0#+é' });
    expect(await asker()(odd)).to.deep.equal(BOTH_ROLES);
  });

  describe("reads a firm's record", () => {
    const own = (firm) => firm[SOFTWARE].SoftwareStatements[0];
    const askAfter = (change) =>
      asker({
        async fetch(url, init) {
          const body = await (await fetch(url, init)).json();
          if (body.Resources) change(body.Resources[0], body);
          return Response.json(body);
        },
      })();
    const set = (target, changes) => Object.assign(target, changes);
    const aisp = { active: true, roles: ['AISP'] };
    const inPsd2 = (firm, Status) => set(firm[DOMAINS].Status[1], { Status });

    // The firm has lost PISP in each.
    for (const [name, [change, expected]] of Object.entries({
      'with only the older schema': [(firm) => delete firm[NEWER], aisp],
      'with only the newer schema': [(firm) => delete firm[OLDER], aisp],
      'with no authorisations': [(firm) => set(firm, { [NEWER]: undefined, [OLDER]: {} }), BOTH_ROLES],
      'with empty lists of them': [
        (firm) => set(firm, { [NEWER]: { Authorisations: [] }, [OLDER]: { Authorisations: null } }),
        BOTH_ROLES,
      ],
      'with no roles for the software': [(firm) => delete own(firm).Roles, aisp],
      'with no list at all': [
        (firm) => set(firm, { [NEWER]: null, [OLDER]: null }) && set(own(firm), { Roles: [] }),
        { active: true },
      ],
      'with no status': [(firm) => delete firm[ORGANISATION].status, aisp],
      'with another kind of member': [(firm) => set(firm[ORGANISATION], { OBAuthorisationState: 'TSP' }), aisp],
      'with nonsense in what it does not read': [
        (firm, list) => {
          set(own(firm), { Version: 1, RedirectUri: 'x' });
          firm[SOFTWARE].SoftwareStatements.push(null, { Id: 'other', Active: 'no' });
          firm[NEWER].Authorisations.push({ MemberState: 'XX', Role: 7 });
          list.Resources.unshift(7, { [ORGANISATION]: { OBOrganisationId: 'other', status: 'Revoked' } });
        },
        aisp,
      ],
      'of a revoked firm whose software is no longer listed': [
        (firm) => set(firm[ORGANISATION], { status: 'Revoked' }) && delete firm[SOFTWARE],
        'Revoked',
      ],
      "of a firm with no status, that is revoked in its software's domain": [
        (firm) => inPsd2(firm, 'Revoked') && delete firm[ORGANISATION].status,
        'PSD2 domain is Revoked',
      ],
      'of an active firm whose software is in the domain that it has left': [
        (firm) => set(own(firm), { AuthorizationDomain: 'Pay.UK' }),
        'Pay.UK domain is Withdrawn',
      ],
      'with no status for any domain': [(firm) => delete firm[DOMAINS], aisp],
      "with none for the software's domain": [(firm) => set(own(firm), { AuthorizationDomain: 'CD' }), aisp],
      'with no domain for the software': [(firm) => delete own(firm).AuthorizationDomain, aisp],
      'with a domain that is no text': [(firm) => set(own(firm), { AuthorizationDomain: 7 }), /Domain is 7/],
      'with an unknown status in the domain': [(firm) => inPsd2(firm, 'Paused'), /domain is 'Paused'/],
      'with two statuses in the domain': [
        (firm) => firm[DOMAINS].Status.push({ AuthorizationDomain: 'PSD2', Status: 'Revoked' }),
        /more than one status/,
      ],
      'that is of another firm': [(firm) => set(firm[ORGANISATION], { OBOrganisationId: 'x' }), /not have the org/],
      'that comes twice': [(firm, list) => list.Resources.push(firm), /more than once/],
      'with no software': [(firm) => delete firm[SOFTWARE], /have the software/],
      'with an unknown status': [(firm) => set(firm[ORGANISATION], { status: '' }), /organisation's status is ''/],
      'with no Active for the software': [(firm) => delete own(firm).Active, /software's Active is missing/],
      'with roles that are no list': [(firm) => set(own(firm), { Roles: 'AISP' }), /as Roles is 'AISP'/],
      'with roles that are no text': [(firm) => set(own(firm), { Roles: [{ value: 'AISP' }] }), /software's Roles is/],
      'with no Active in an authorisation': [
        (firm) => delete firm[NEWER].Authorisations[1].Active,
        /Active is missing/,
      ],
      'with no role in an authorisation': [(firm) => delete firm[OLDER].Authorisations[1].Psd2Role, /role is missing/],
      'with states in another form': [
        (firm) => set(firm[OLDER].Authorisations[1], { MemberState: 'GBR' }),
        /MemberState is 'GBR'/,
      ],
    })) {
      it(name, async () => {
        tpp.standing.firm.roles = ['AISP'];
        if (expected instanceof RegExp) expect(await messageOf(askAfter(change))).to.match(expected);
        else if (typeof expected === 'string') expectInactive(await askAfter(change), expected);
        else expect(await askAfter(change)).to.deep.equal(expected);
      });
    }
  });

  it('reuses its token until that ends, and renews it once on a 401', async () => {
    const tokens = [];
    let isRefused = () => false;
    const ask = asker({
      async fetch(url, init) {
        const token = init.headers.authorization?.slice('Bearer '.length);
        const response = await fetch(url, token && isRefused(token) ? { ...init, headers: {} } : init);
        if (!token) tokens.push((await response.clone().json()).access_token);
        return response;
      },
    });
    async function expectTokens(count) {
      for (const answer of await Promise.all([ask(), ask(), ask()])) expect(answer).to.deep.equal(BOTH_ROLES);
      expect(tokens).to.have.length(count);
    }
    await expectTokens(1);
    await expectTokens(1);
    isRefused = (token) => token === tokens[0];
    await expectTokens(2);
    isRefused = () => true;
    expect(await messageOf(ask())).to.include('answered 401');
    expect(tokens).to.have.length(3);
    isRefused = () => false;
    travel(590);
    await expectTokens(4);
  });

  it("names the cause when the bank's own set-up is refused", async () => {
    expect(await messageOf(asker({ kid: 'other' })())).to.match(/invalid_client: unknown kid.*check the options/);
    expect(await messageOf(asker({ signingKey: rsaKey })())).to.include('signature verification failed');
    expect(await messageOf(asker({ transport: tpp.transport })())).to.include('answered 403');
    expect(await messageOf(asker({ ca: undefined })())).to.include('option ca');
    const offline = asker({ fetch: () => Promise.reject(new Error('no route')) });
    expect(await messageOf(offline()))
      .to.include('no route')
      .and.not.include('option ca');
  });

  it('rejects when the directory fails, redirects or hangs, and then recovers', async () => {
    let answer;
    const server = createServer(directory.tls, (_request, response) => answer?.(response));
    const broken = `https://127.0.0.1:${await listen(server)}`;
    let isBroken = true;
    const ask = asker({ fetch: (url, init) => fetch(isBroken ? broken : url, init) });
    expect(await messageOf(withShortLimit(4500, ask))).to.include('4.5 seconds');
    answer = (response) => response.end('<html>');
    // This call may still share the token request that hung.
    await rejection(ask());
    expect(await messageOf(ask())).to.include('answered 200 and gave no token');
    isBroken = false;
    expect(await ask()).to.deep.equal(BOTH_ROLES);
    isBroken = true;
    expect(await messageOf(ask())).to.include('have the organisation');
    for (const status of [302, 404, 500]) {
      answer = (response) => response.writeHead(status, { location: options.scimUrl }).end();
      expect(await messageOf(ask())).to.include(`answered ${status}`);
    }
  });

  it("calls Open Banking's own addresses by default", async () => {
    const domains = { sandbox: 'openbankingtest.org.uk', production: 'openbanking.org.uk' };
    for (const [environment, domain] of Object.entries(domains)) {
      const urls = [];
      const fetch = async (url) => urls.push(url.split('?')[0]) && Response.json({ access_token: 'made-up' });
      const check = openBankingLicences({ ...options, environment, fetch, tokenUrl: undefined, scimUrl: undefined });
      await rejection(check({ softwareId: 's', orgId: 'o', environment }));
      expect(urls).to.deep.equal([
        `https://matls-sso.${domain}/as/token.oauth2`,
        `https://matls-api.${domain}/scim/v2/Participants`,
      ]);
    }
  });

  it('stops start-up on a wrong option, and names it', () => {
    for (const [changes, says] of [
      [{ signingKey: bankEcKey }, /RSA key.*\n.*at signingKey/],
      [{ signingKey: undefined }, 'at signingKey'],
      [{ transport: { ...options.transport, cert: 'transport.pem' } }, /contents.*\n.*at transport\.cert/],
      [{ transport: { ...options.transport, cert: 5 } }, /certificate file$/m],
      [{ transport: { ...options.transport, key: options.signingKey } }, 'not the key'],
      [{ memberState: 'UK' }, "such as 'GB'"],
      [{ memberState: 'GBR' }, "such as 'GB'"],
      [{ memberState: ['GB', 'UK'] }, "such as 'GB'"],
      [{ memberState: [] }, 'at least one'],
      [{ scimUrl: 'http://127.0.0.1/scim/v2' }, /https URL.*\n.*at scimUrl/],
      [{ ttl: 300 }, 'unknown option ttl'],
    ])
      expect(() => asker(changes)).to.throw(TypeError, says);
  });

  it('makes two instances and the guard refuse a TPP within ttl of losing its licence', async function () {
    needs(this, 'redis-server');
    const redis = await startRedis();
    const instance = () =>
      startBank({
        options: { licence: { check: openBankingLicences(options), ttl: 60 } },
        config: { adapter: redisAdapter(redis.connect()) },
      });
    const banks = [await instance(), await instance()];
    const apis = await Promise.all(banks.map((bank) => startApi(bank, { requirement: { scope: 'accounts' } })));
    const { client, takeToken } = await banks[0].onboard({}, tpp);
    const token = expectStatus(await takeToken({ scope: 'accounts' }), 200).access_token;
    async function expectWorking() {
      for (const bank of banks) expectStatus(await bank.token(tpp, client), 200);
      for (const api of apis) expectStatus(await api.call(tpp, token), 200);
    }
    await expectWorking();

    tpp.standing.firm.status = 'Withdrawn';
    travel(60);
    for (const api of apis) expectRefusal(await api.call(tpp, token), 401, 'invalid_token');
    for (const bank of banks) {
      expectRefusal(await bank.token(tpp, client), 401, 'invalid_client', 'Withdrawn');
      expectRefusal(await bank.register(tpp), 400, 'unapproved_software_statement', 'Withdrawn');
    }

    tpp.standing.firm.status = 'Active';
    travel(60);
    await expectWorking();

    tpp.standing.firm.roles = ['PISP'];
    travel(60);
    for (const api of apis) expectRefusal(await api.call(tpp, token), 403, 'insufficient_scope');
  });
});
