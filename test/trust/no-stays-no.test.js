import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { keystoreEntry } from '../../src/testing/keys.ts';
import { ARRANGEMENTS, within } from '../support/arrangements.js';
import { baseOptions, hostAdapter, startBank } from '../support/bank.js';
import { expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER } from '../support/calls.js';
import { eventually, listen } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { opensslCa } from '../support/openssl.js';
import { needs } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { STORES } from '../support/stores.js';
import { claimsOf, enrol, enrolWithKeystore, using, withCertificate, withSigningKey } from '../support/world.js';

const [TTL, HOUR, DAY] = [300, 3600, 86_400];
const config = { ttl: { ClientCredentials: 100 * DAY } };
const LOST = { active: false, reason: 'The FCA withdrew its authorisation' };
const down = (_request, response) => response.writeHead(500).end();
const isActive = async (bank, token) => (await bank.introspect(token)).active;
const unlist = ({ keystore }) => keystore.keys.splice(1, 1)[0];

/** A register whose answer a test sets. With none, it is down. */
function startRegister() {
  const register = { answer: { active: true } };
  register.licence = { check: async () => register.answer ?? Promise.reject(new Error('the register is down')) };
  return register;
}

describe('a no stays a no', () => {
  describe('for an unlisted certificate', () => {
    for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
      it(`through an outage of any length, until it is listed again, with ${name}`, async () => {
        const settings = within(arrange(), { config });
        const { tpp, keystore } = await enrolWithKeystore();
        const bank = await startBank(settings);
        const app = await bank.onboard({}, tpp);
        const listing = unlist(tpp);
        travel(TTL);
        expect(await isActive(bank, app.token)).to.equal(false);

        keystore.answer = down;
        travel(30 * DAY);
        for (const instance of [bank, await startBank(settings)]) {
          expectRefusal(await instance.token(tpp, app.client), 401, 'invalid_client', 'not listed');
          expect(await isActive(instance, app.token)).to.equal(false);
          expectStatus(await instance.token(await withCertificate(tpp), app.client), 503);
        }
        tpp.keystore.keys.push(listing);
        keystore.answer = keystore.working;
        travel(5);
        expect(await isActive(bank, app.token)).to.equal(true);
      });
    }

    let settings, bank, app, keystore;
    beforeEach(async () => {
      const enrolled = await enrolWithKeystore();
      settings = { config: { ...config, adapter: memoryAdapter() } };
      bank = await startBank(settings);
      app = await bank.onboard({}, enrolled.tpp);
      keystore = enrolled.keystore;
    });

    it('whose token was not looked up before the outage', async () => {
      const renewed = await withCertificate(app.tpp);
      unlist(app.tpp);
      travel(TTL);
      expectStatus(await bank.token(renewed, app.client), 200);
      keystore.answer = down;
      travel(DAY);
      for (const instance of [bank, await startBank(settings)])
        expect(await isActive(instance, app.token)).to.equal(false);
    });

    it("and its token's look-ups cost no fetch, once a later copy has shown that", async () => {
      unlist(app.tpp);
      for (const wait of [TTL, 31, 31]) {
        travel(wait);
        expect(await isActive(bank, app.token)).to.equal(false);
      }
      expect(keystore.fetches).to.equal(2);
    });

    it('that had no token, and for a keystore that is gone', async () => {
      const stranger = await withCertificate(app.tpp, { listed: false });
      expectStatus(await bank.token(stranger, app.client), 401);
      keystore.answer = down;
      travel(DAY);
      expectRefusal(await bank.token(stranger, app.client), 401, 'invalid_client', 'not listed');

      for (const answer of [(_request, response) => response.writeHead(404).end(), down]) {
        keystore.answer = answer;
        travel(DAY);
        expect(await isActive(bank, app.token)).to.equal(false);
      }
    });

    it("when the bank changes its directory's CAs in the outage", async () => {
      unlist(app.tpp);
      travel(TTL);
      expect(await isActive(bank, app.token)).to.equal(false);
      const [directory] = baseOptions.directories;
      const changed = await startBank({ ...settings, options: { directories: [{ ...directory, ca: [] }] } });
      expect(await isActive(changed, app.token)).to.equal(false);
    });

    it('after one call under a clock that was 30 minutes ahead, also for the token of that call', async () => {
      travel(1800);
      const ahead = expectStatus(await app.takeToken(), 200).access_token;
      travel(-1800);
      unlist(app.tpp);
      for (const wait of [1, 1800]) {
        travel(wait);
        for (const instance of [bank, await startBank(settings)]) {
          for (const token of [ahead, app.token]) expect(await isActive(instance, token)).to.equal(false);
          expectRefusal(await instance.token(app.tpp, app.client), 401, 'invalid_client', 'not listed');
        }
        keystore.answer = down;
      }
    });

    it('that a call has shown, for a token which a wrong clock dated later', async () => {
      travel(1800);
      const ahead = expectStatus(await app.takeToken(), 200).access_token;
      travel(-1800);
      unlist(app.tpp);
      expectStatus(await app.takeToken(), 401);
      keystore.answer = down;
      travel(HOUR);
      expect(await isActive(bank, ahead)).to.equal(false);
    });

    for (const [name, error] of Object.entries({ ahead: 1800, behind: -1800 })) {
      it(`that was exchanged for another, as an instance whose clock was ${name} has shared`, async () => {
        const other = await startBank(settings);
        expectStatus(await other.token(app.tpp, app.client), 200);
        const renewed = await withCertificate(app.tpp);
        unlist(app.tpp);
        travel(error);
        expectStatus(await bank.token(renewed, app.client), 200);
        travel(TTL - error);
        keystore.answer = down;
        expect((await other.token(app.tpp, app.client)).status).to.be.oneOf([401, 503]);
      });
    }

    /** Gives an instance that holds the keystore from before `change`, and can learn of that only from the store. */
    async function sharedByClockBehind(change) {
      const other = await startBank(settings);
      expectStatus(await other.token(app.tpp, app.client), 200);
      await change();
      travel(-1800);
      expectStatus(await app.takeToken(), 401);
      travel(1800 + TTL);
      keystore.answer = down;
      return other;
    }

    for (const [name, withdraw] of Object.entries({
      'a signing key that is withdrawn': (keys) => keys.shift(),
      'one that is now listed for signing': (keys) => Object.assign(keys[1], { use: 'sig' }),
    })) {
      it(`and for ${name}, in a copy with a new key from a clock that is behind`, async () => {
        const other = await sharedByClockBehind(async () => {
          await withSigningKey(app.tpp);
          withdraw(app.tpp.keystore.keys);
        });
        expect((await other.token(app.tpp, app.client)).status).to.be.oneOf([401, 503]);
      });
    }

    it('and for a keystore that is gone, by a clock that is behind, in a request with no signature', async () => {
      const other = await sharedByClockBehind(() => {
        keystore.answer = (_request, response) => response.writeHead(404).end();
      });
      const query = { client_id: app.id, response_type: 'code id_token', scope: 'openid', nonce: 'n' };
      expect(await other.browse({ ...query, redirect_uri: REDIRECT_URI })).to.include({ error: 'invalid_client' });
    });

    it('that was refused while the store took no write', async () => {
      const { values } = ownStore(settings.config.adapter);
      const stranger = await withCertificate(app.tpp, { listed: false });
      values.set = () => Promise.reject(new Error('the store is full'));
      expectStatus(await bank.token(stranger, app.client), 401);
      delete values.set;
      keystore.answer = down;
      const restarted = await startBank(settings);
      await eventually(async () => expectStatus(await restarted.token(stranger, app.client), 401), 8000);
    });

    it('and costs no read of the store for each unknown kid', async () => {
      const { values } = ownStore(settings.config.adapter);
      const claims = claimsOf(await app.tpp.clientAssertion(app.id, bank.issuer));
      const client_assertion = await app.tpp.sign(claims, { kid: 'unknown' });
      const refuse = async () => expectRefusal(await app.takeToken({ client_assertion }), 401, 'invalid_client', 'kid');
      await refuse();
      const [get, reads] = [values.get.bind(values), []];
      values.get = (key) => reads.push(key) && get(key);
      for (let count = 0; count < 5; count++) await refuse();
      expect(reads).to.deep.equal([]);
    });
  });

  describe('for a lost licence', () => {
    let register, settings, bank, app;
    beforeEach(async () => {
      register = startRegister();
      settings = { options: { licence: register.licence }, config: { ...config, adapter: memoryAdapter() } };
      bank = await startBank(settings);
      app = await bank.onboard();
    });

    for (const [name, error] of [
      ['ahead', 1800],
      ['behind', -1800],
    ]) {
      it(`through a restart, where the clock was ${name}`, async () => {
        const isAhead = error > 0;
        travel(error);
        register.answer = isAhead ? { active: true } : LOST;
        expect(await isActive(bank, app.token)).to.equal(isAhead);
        travel(-error);
        register.answer = isAhead ? LOST : undefined;
        for (const wait of [0, 1800]) {
          travel(wait);
          for (const instance of [bank, await startBank(settings)]) {
            expectRefusal(await instance.token(app.tpp, app.client), 401, 'invalid_client', LOST.reason);
            expectRefusal(await instance.register(app.tpp), 400, 'unapproved_software_statement', LOST.reason);
            register.answer = undefined;
          }
        }
      });
    }

    it('on an instance that holds a yes, where another whose clock is behind has shared the no', async () => {
      register.answer = LOST;
      travel(-1800);
      expectStatus(await (await startBank(settings)).token(app.tpp, app.client), 401);
      travel(1800 + TTL);
      register.answer = undefined;
      expectRefusal(await app.takeToken(), 401, 'invalid_client', LOST.reason);
    });

    for (const [name, instance] of Object.entries({ 'a new': () => startBank(settings), 'a running': () => bank })) {
      it(`and a yes from the future that staff have seen on ${name} instance registers nobody later`, async () => {
        register.answer = { active: true, roles: ['AISP'] };
        travel(1800);
        await isActive(await startBank(settings), app.token);
        travel(-1800);
        const seen = await instance();
        expect((await seen.applications.get(app.id)).licence).to.deep.equal(register.answer);
        register.answer = undefined;
        travel(1800);
        expectStatus(await seen.register(app.tpp), 503);
      });
    }

    it('whose first write to the store lost a race', async () => {
      const { values } = ownStore(settings.config.adapter);
      const [swap, lost] = [values.swap.bind(values), []];
      values.swap = async (key, ...rest) =>
        key.includes('licence') && lost.push(key) === 1 ? false : swap(key, ...rest);
      register.answer = LOST;
      travel(TTL);
      expectStatus(await app.takeToken(), 401);
      await bank.dcr.close();
      register.answer = undefined;
      expectRefusal(await (await startBank(settings)).token(app.tpp, app.client), 401, 'invalid_client', LOST.reason);
    });

    it('and a stored yes whose date cannot be read registers nobody', async () => {
      const { values } = ownStore(settings.config.adapter);
      const get = values.get.bind(values);
      values.get = async (key) =>
        key.includes('licence') ? 'x'.repeat(RANK_DIGITS) + (await get(key)).slice(RANK_DIGITS) : get(key);
      register.answer = undefined;
      expectStatus(await (await startBank(settings)).register(app.tpp), 503);
    });

    it('or role, where the store goes back to an earlier answer', async () => {
      const { values } = ownStore(settings.config.adapter);
      const [hold, records] = [values.hold.bind(values), []];
      values.hold = (...args) => records.push(args) && hold(...args);
      const scopeWith = async (roles) => {
        register.answer = roles && { active: true, roles };
        travel(TTL);
        return (await app.takeToken({ scope: 'openid accounts payments' })).body.scope;
      };
      expect([await scopeWith(['AISP']), await scopeWith(['PISP'])]).to.deep.equal([
        'openid accounts',
        'openid payments',
      ]);
      await values.set(...records.find(([key]) => key.includes('licence')));
      expect(await scopeWith(undefined)).to.equal('openid');
    });

    for (const [name, answer, status] of [
      ['a yes from the future registers nobody', { active: true }, 503],
      ['a no from the future counts', LOST, 400],
    ]) {
      it(`and ${name}`, async () => {
        register.answer = answer;
        travel(1800);
        await isActive(bank, app.token);
        travel(-1800);
        register.answer = undefined;
        expectStatus(await bank.register(app.tpp), status);
      });
    }

    it('and is heard at once, long after one check failed', async () => {
      register.answer = undefined;
      travel(TTL);
      expect(await isActive(bank, app.token)).to.equal(true);
      register.answer = sleep(50, LOST);
      travel(HOUR);
      expect(await isActive(bank, app.token)).to.equal(false);
    });

    for (const [name, { program, start, adapter }] of Object.entries(STORES)) {
      it(`on an instance that starts while the register is down and ${name} takes 250 ms`, async function () {
        needs(this, program);
        const server = await start();
        const relay = await startRelay(server.port);
        const shared = { ...config, adapter: hostAdapter() };
        const startInstance = (port) =>
          startBank({
            options: { licence: register.licence, store: adapter(server.connect({ port })) },
            config: shared,
          });
        const first = await startInstance(server.port);
        const own = await first.onboard();
        register.answer = LOST;
        travel(TTL);
        expect(await isActive(first, own.token)).to.equal(false);
        register.answer = undefined;
        await eventually(async () =>
          expect((await (await startInstance(server.port)).applications.get(own.id)).licence).to.deep.equal(LOST),
        );

        const second = await startInstance(relay.port);
        await second.dcr.health();
        relay.intercept = (_chunk, pass) => setTimeout(pass, 250);
        expect(await isActive(second, own.token)).to.equal(false);
        await server.stop();
      });
    }
  });

  describe('for a revoked certificate', () => {
    let ca, base, answers;
    before(async function () {
      needs(this, 'openssl');
      ca = opensslCa();
      const server = createServer(async (request, response) => {
        const answer = answers[request.url.slice(1)]?.(Buffer.concat(await request.toArray()));
        response.writeHead(answer ? 200 : 500).end(answer);
      });
      base = `http://127.0.0.1:${await listen(server)}`;
    });
    beforeEach(() => {
      answers = { ocsp: (request) => ca.ocsp(request) };
    });

    const stamp = (seconds) => `${new Date(seconds * 1000).toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
    const crlOf = (from, to) => ca.crl('DER', '-crl_lastupdate', stamp(from), '-crl_nextupdate', stamp(to));
    const settingsWith = (adapter, options) => ({
      options: { trustAnchors: [ca.cert], revocationTtl: 60, ...options },
      config: { ...config, adapter },
    });

    /** `entry` changes how the keystore lists its certificate. */
    async function onboard(bank, entry) {
      const tpp = await enrol();
      const issued = ca.issue([
        'extendedKeyUsage=clientAuth',
        `authorityInfoAccess=OCSP;URI:${base}/ocsp`,
        `crlDistributionPoints=URI:${base}/crl`,
      ]);
      tpp.keystore.keys.push({ ...keystoreEntry(issued, 'tls'), ...entry });
      return bank.onboard({}, using(tpp, issued));
    }

    for (const [name, afterwards] of Object.entries({
      'is silent': () => ({}),
      'has dropped it from the CRL': () => ({ crl: () => crlOf(now() - 60, now() + HOUR) }),
    })) {
      it(`that expires while its CA ${name}`, async () => {
        const settings = settingsWith(memoryAdapter());
        const bank = await startBank(settings);
        const app = await onboard(bank);
        ca.revoke(app.tpp.transport);
        travel(60);
        expect(await isActive(bank, app.token)).to.equal(false);
        ca.forget(app.tpp.transport);
        answers = afterwards();
        travel(40 * DAY);
        for (const instance of [bank, await startBank(settings)])
          expect(await isActive(instance, app.token)).to.equal(false);
      });
    }

    it('on a new instance with a slow store, where only a CRL from before the revocation answers', async () => {
      const settings = settingsWith(memoryAdapter());
      const bank = await startBank(settings);
      const app = await onboard(bank);
      const crl = crlOf(now() - 600, now() + DAY);
      ca.revoke(app.tpp.transport);
      travel(60);
      expect(await isActive(bank, app.token)).to.equal(false);
      answers = { crl: () => crl };
      const { values } = ownStore(settings.config.adapter);
      const get = values.get.bind(values);
      values.get = (key) => sleep(600).then(() => get(key));
      expectRefusal(await (await startBank(settings)).token(app.tpp, app.client), 401, 'invalid_client', 'revoked');
    });

    it("whose holder is told nothing of an unknown sub, while no client of the host's waits for its CA", async () => {
      const bank = await startBank(settingsWith(memoryAdapter()));
      const { tpp, client } = await onboard(bank);
      const unknown = () => bank.token(tpp, { ...client, client_id: 'unknown' });
      expectRefusal(await unknown(), 401, 'invalid_client', 'No client has that id');
      ca.revoke(tpp.transport);
      travel(60);
      const asked = [];
      answers.ocsp = (request) => asked.push(request) && ca.ocsp(request);
      expectStatus(await bank.token(tpp, RESOURCE_SERVER, { client_secret: 'a second way' }), 400);
      expect(asked).to.deep.equal([]);
      expectRefusal(await unknown(), 401, 'invalid_client', /^client authentication failed$/);
    });

    it('when the clock is set back to before the revocation', async () => {
      const bank = await startBank(settingsWith(memoryAdapter(), { revocation: 'allowUnreachable' }));
      const app = await onboard(bank);
      travel(HOUR);
      ca.revoke(app.tpp.transport, new Date(Date.now()));
      const crl = crlOf(now(), now() + HOUR);
      answers = { crl: () => crl };
      expectRefusal(await app.takeToken(), 401, 'invalid_client', 'was revoked at');
      travel(-1800);
      expectRefusal(await app.takeToken(), 401, 'invalid_client', 'was revoked at');
    });

    it('whose token is from before the bank changes its store', async () => {
      const place = hostAdapter();
      const before = await startBank(settingsWith(place, { store: memoryAdapter() }));
      const app = await onboard(before);
      const after = await startBank(settingsWith(place, { store: memoryAdapter() }));
      await after.applications.import(before.applications.export(), { restore: true });
      expect(await isActive(after, app.token)).to.equal(true);
      ca.revoke(app.tpp.transport);
      travel(60);
      expect(await isActive(after, app.token)).to.equal(false);
    });

    for (const [name, isRevoked, status] of [
      ['serves', false, 200],
      ['refuses', true, 401],
    ]) {
      it(`and a CRL that is a little older than the last OCSP answer ${name} when that answer ends`, async () => {
        const settings = settingsWith(memoryAdapter());
        const bank = await startBank(settings);
        const app = await onboard(bank);
        if (isRevoked) ca.revoke(app.tpp.transport);
        const crl = crlOf(now() - 600, now() + DAY);
        answers = { crl: () => crl };
        travel(HOUR - 3);
        expectStatus(await app.takeToken(), 200);
        travel(isRevoked ? 6 : 4);
        expectStatus(await app.takeToken(), status);
        answers = {};
        travel(60);
        expectStatus(await (await startBank(settings)).token(app.tpp, app.client), status);
      });
    }
  });
});

describe('a client that registered while the clock was 10 minutes ahead', () => {
  for (const [name, arrange] of Object.entries(ARRANGEMENTS)) {
    it(`has tokens that count, also once the clock has caught up, with ${name}`, async () => {
      const bank = await startBank(within(arrange(), { config }));
      const tpp = await enrol();
      const software_statement = await tpp.statement();
      travel(600);
      const client = expectStatus(await bank.register(tpp, { software_statement }), 201);
      travel(-600);
      const app = { tpp, id: client.client_id, takeToken: (params) => bank.token(tpp, client, params) };
      const own = expectStatus(await app.takeToken(), 200).access_token;
      const { access_token, refresh_token } = await bank.userTokens(app);
      for (const wait of [0, 700]) {
        travel(wait);
        for (const token of [own, access_token]) expect(await isActive(bank, token)).to.equal(true);
        expectStatus(await bank.manage(tpp, 'GET', app.id, own), 200);
        expectStatus(await bank.refresh(app, refresh_token), 200);
      }
    });
  }
});
