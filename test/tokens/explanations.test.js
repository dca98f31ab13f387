import { constants, createPublicKey, randomUUID, sign as signBytes } from 'node:crypto';
import { createServer } from 'node:https';
import { expect } from 'chai';
import { errors } from 'oidc-provider';
import { hostAdapter, startBank } from '../support/bank.js';
import { byTls, callsTo, expectRefusal, expectStatus, REDIRECT_URI, RESOURCE_SERVER, send } from '../support/calls.js';
import { listen } from '../support/cleanup.js';
import { now, travel } from '../support/clock.js';
import { CIBA_FEATURE } from '../support/provider.js';
import {
  AUDIENCE,
  bankEcKey,
  directory,
  enrol,
  otherRsaKey,
  rsaKey,
  using,
  withCertificate,
} from '../support/world.js';

const ENDPOINTS = ['/token', '/request', '/token/revocation', '/token/introspection', '/backchannel', '/device/auth'];
const DAY = 86_400;
const GENERIC = 'client authentication failed';
const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };

/** Signs by hand, as the libraries do that get it wrong. */
function handMade(header, claims, key) {
  const input = [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${input}.${signBytes('sha256', Buffer.from(input), key).toString('base64url')}`;
}

describe('a refusal at the endpoints where a TPP authenticates', () => {
  let bank;
  let app;
  const hostsOwn = {
    ...RESOURCE_SERVER,
    client_id: 'hosts-own',
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [createPublicKey(rsaKey).export({ format: 'jwk' })] },
  };
  before(async () => {
    bank = await startBank({
      options: {
        algorithms: ['PS256', 'ES256', 'RS256'],
        authMethods: ['private_key_jwt', 'tls_client_auth', 'client_secret_post'],
      },
      config: { clients: [RESOURCE_SERVER, hostsOwn], features: { ciba: CIBA_FEATURE, deviceFlow: { enabled: true } } },
    });
    app = await bank.onboard();
  });

  const claimsWith = (changes, { id } = app, { issuer } = bank) => ({
    iss: id,
    sub: id,
    aud: issuer,
    jti: randomUUID(),
    iat: now(),
    exp: now() + 60,
    ...changes,
  });
  const signed = (changes, header, key = { key: rsaKey, ...PSS }) =>
    handMade({ alg: 'PS256', kid: app.tpp.signing.kid, ...header }, claimsWith(changes), key);
  /** With no `client_id` parameter, as most TPPs call. */
  const call = (caller, client_assertion, endpoint = '/token', more = {}) =>
    send(caller, bank.issuer + endpoint, {
      method: 'POST',
      body: new URLSearchParams({
        grant_type: 'client_credentials',
        client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
        client_assertion,
        ...more,
      }),
    });

  const MISTAKES = {
    'the directory id as aud': [() => signed({ aud: AUDIENCE }), /aud.*'0015800001ExampleA'.*'https:.*\/token'/],
    'a list of wrong audiences': [() => signed({ aud: ['a', 'b'] }), "aud is ['a', 'b']"],
    'no aud': [() => signed({ aud: undefined }), 'aud is missing'],
    'the software id as iss': [() => signed({ iss: app.tpp.softwareId }), /iss .*software id.*client id/],
    'no iss': [() => signed({ iss: undefined }), 'iss is missing'],
    'no jti': [() => signed({ jti: undefined }), 'jti is missing'],
    'a number as jti': [() => signed({ jti: 7 }), 'jti is 7'],
    'no exp': [() => signed({ exp: undefined }), 'exp is missing'],
    'the longest salt': [
      () => signed({}, {}, { key: rsaKey, ...PSS, saltLength: constants.RSA_PSS_SALTLEN_MAX_SIGN }),
      'salt of exactly 32',
    ],
    'another key': [() => signed({}, {}, { key: otherRsaKey, ...PSS }), 'signature does not verify'],
    'an unknown kid': [() => signed({}, { kid: 'other' }), "kid names none of the keystore's signing keys"],
    'RS256 for PS256': [() => signed({}, { alg: 'RS256' }, rsaKey), /alg is 'RS256'.* is 'PS256'/],
    'exp in the past': [() => signed({ iat: now() - 3 * DAY, exp: now() - 20 }), /exp is 20.*expired \(the time is 20/],
    'nbf ahead': [() => signed({ nbf: now() + 600 }), /nbf is 20.*in the future/],
    'nbf, where iat is as far ahead and within its own limit': [
      () => signed({ iat: now() + 20, nbf: now() + 20 }),
      /^(?!.*iat is).*nbf is 20.*in the future \(the time is 20/,
    ],
    'both nbf and iat of a clock that is a minute fast': [
      () => signed({ iat: now() + 60, nbf: now() + 60 }),
      /nbf is 20.*in the future.*iat is 20.*in the future/,
    ],
    'no exp, and not an iat that is a little ahead': [
      () => signed({ exp: undefined, iat: now() + 25 }),
      'exp is missing',
    ],
    milliseconds: [() => signed({ iat: Date.now(), exp: Date.now() + 60_000 }), 'milliseconds'],
    'iat alone in milliseconds': [() => signed({ iat: Date.now() }), /iat is \d+, which looks like milliseconds/],
    'iat a minute ahead': [() => signed({ iat: now() + 60, exp: now() + 120 }), /iat is 20.*in the future/],
    'iat over 24 hours ago': [() => signed({ iat: now() - DAY - 60 }), 'the limit is 24 hours'],
    'no iat, and exp a year ahead': [() => signed({ iat: undefined, exp: now() + 365 * DAY }), /no iat.*24 hours/],
    'milliseconds, and a line end after the signature': [() => `${signed({ exp: Date.now() })}\n`, 'milliseconds'],
  };
  for (const [name, [make, says]] of Object.entries(MISTAKES)) {
    it(`names ${name}, to the TPP alone`, async () => {
      for (const endpoint of ENDPOINTS)
        expectRefusal(await call(app.tpp, make(), endpoint), 401, 'invalid_client', says);
      const unlisted = await withCertificate(app.tpp, { listed: false });
      expectRefusal(await call(unlisted, make()), 401, 'invalid_client', /^The client certificate .* is not listed/);
    });
  }

  it('names ES256 as DER', async () => {
    const own = await bank.onboard({}, await directory.enrol({ signingKey: bankEcKey }));
    const der = handMade({ alg: 'ES256' }, claimsWith({}, own), bankEcKey);
    expectRefusal(await call(own.tpp, der), 401, 'invalid_client', 'not DER');
  });

  it('names jti for the same assertion twice', async () => {
    const assertion = signed();
    expectStatus(await call(app.tpp, assertion), 200);
    expectRefusal(await call(app.tpp, assertion), 401, 'invalid_client', 'jti was used before');
  });

  it('takes an exp a year ahead, or no iat', async () => {
    for (const changes of [
      { exp: now() + 365 * DAY },
      { iat: undefined },
      { iat: now() + 25 },
      { iat: now() + 10, nbf: now() + 10 },
      { iat: now() - DAY + 60 },
    ])
      expectStatus(await call(app.tpp, signed(changes)), 200);
  });

  it('keeps a replay record for as long as the assertion is good, and no longer', async () => {
    const lives = [];
    class Noting extends hostAdapter() {
      upsert(id, payload, ttl) {
        if (payload.kind === 'ReplayDetection' && payload.iss) lives.push(ttl);
        return super.upsert(id, payload, ttl);
      }
    }
    const own = await startBank({ config: { adapter: Noting } });
    const mine = await own.onboard();
    const client_assertion = await mine.tpp.sign(claimsWith({ exp: now() + 365 * DAY }, mine, own));
    expectStatus(await mine.takeToken({ client_assertion }), 200);
    expect(lives.at(-1)).to.be.within(DAY + 20, DAY + 31);
    travel(lives.at(-1) + 10);
    expectRefusal(await mine.takeToken({ client_assertion }), 401, 'invalid_client', 'too old');
  });

  it('names a missing or unknown sub to a caller with a trusted certificate, and to no other', async () => {
    const { softwareId } = app.tpp;
    for (const [changes, more, status, says] of [
      [{ sub: undefined }, {}, 401, 'sub is missing'],
      [{ sub: undefined }, { client_id: app.id }, 401, 'sub is missing'],
      [{ sub: softwareId, iss: softwareId }, {}, 401, /sub .*No client/],
      [{ sub: softwareId }, { client_id: app.id }, 400, /sub .*client_id parameter/],
    ]) {
      for (const endpoint of ENDPOINTS) {
        const { error_description } = expectStatus(await call(app.tpp, signed(changes), endpoint, more), status);
        expect(error_description).to[says instanceof RegExp ? 'match' : 'include'](says);
      }
      const { error_description } = expectStatus(
        await call(using(app.tpp, {}), signed(changes), '/token', more),
        status,
      );
      expect(error_description).to.be.oneOf([GENERIC, 'client_id mismatch']);
    }
  });

  it('says that no client has an id, by every method, and blames no software id for a deleted client', async () => {
    const gone = await bank.onboard();
    await bank.applications.delete(gone.id);
    for (const method of ['tls_client_auth', 'private_key_jwt', 'client_secret_post', 'client_secret_basic']) {
      for (const id of [gone.id, `${app.id}x`, app.tpp.softwareId]) {
        const client = { client_id: id, client_secret: 'throwaway', token_endpoint_auth_method: method };
        const response = await bank.token(app.tpp, client);
        expectRefusal(response, 401, 'invalid_client', `'${id}'. No client has that id`);
        const description = response.body.error_description;
        expect(description).to.not.include('software id');
        expect(bank.events.at(-1)).to.include({ claimedClientId: id, description });
        expect((await bank.token(using(app.tpp, {}), client)).body.error_description).to.equal(GENERIC);
      }
    }
  });

  it('names the registered method, and a wrong secret', async () => {
    const wrongWay = { client_id: app.id, token_endpoint_auth_method: 'tls_client_auth' };
    expectRefusal(
      await bank.token(app.tpp, wrongWay),
      401,
      'invalid_client',
      "token_endpoint_auth_method 'private_key_jwt'",
    );
    const bySecret = await bank.onboard({ token_endpoint_auth_method: 'client_secret_post' });
    expectRefusal(await bySecret.takeToken({ client_secret: 'wrong' }), 401, 'invalid_client', 'client_secret is not');
  });

  it('says that a subject differs only in letter case', async () => {
    const tpp = await enrol();
    const shouted = {
      ...byTls(tpp),
      tls_client_auth_subject_dn: tpp.transport.subject.replace('Example Ltd', 'EXAMPLE LTD'),
    };
    expectRefusal(await bank.register(tpp, shouted), 400, 'invalid_client_metadata', 'letter case');
    const own = await bank.onboard({ ...shouted, tls_client_auth_subject_dn: `CN=${tpp.orgId},O=Example Ltd` }, tpp);
    const renewed = await withCertificate(tpp, { subject: `O=EXAMPLE LTD, CN=${tpp.orgId}` });
    expectRefusal(await bank.token(renewed, own.client), 401, 'invalid_client', 'letter case');
  });

  it("leaves the host's clients the provider's answers", async () => {
    const as = (changes) =>
      handMade({ alg: 'PS256' }, claimsWith(changes, { id: 'hosts-own' }), { key: rsaKey, ...PSS });
    const seen = bank.events.length;
    for (const changes of [{ aud: AUDIENCE }, { sub: undefined }, { sub: 'other' }, { exp: now() - 60 }]) {
      const response = await call(app.tpp, as(changes));
      expectRefusal(response, 401, 'invalid_client', /^client authentication failed$/);
      expect(response.headers.has('x-fapi-interaction-id')).to.equal(false);
    }
    expectStatus(await call(directory, as({ iat: Date.now(), exp: Date.now() })), 200);
    expectStatus(await call(directory, as(), '/token', { scope: 'account' }), 200);
    expect(bank.events).to.have.length(seen);
  });

  it("keeps the detail of the host's own assertion rule private", async () => {
    const own = await startBank({
      config: {
        assertJwtClientAuthClaimsAndHeader() {
          throw new errors.InvalidClientAuth('on the watch list');
        },
      },
    });
    const client = expectStatus(await own.register(app.tpp), 201);
    expectRefusal(await own.token(app.tpp, client), 401, 'invalid_client', /^client authentication failed$/);
  });

  it('names only the issuer as aud under FAPI 2.0', async () => {
    const own = await startBank({ config: { features: { fapi: { enabled: true, profile: '2.0' } } } });
    const mine = await own.onboard();
    for (const aud of [AUDIENCE, `${own.issuer}/token`]) {
      const client_assertion = await mine.tpp.sign(claimsWith({ aud }, mine, own));
      expectRefusal(await mine.takeToken({ client_assertion }), 401, 'invalid_client', `It must be '${own.issuer}'.`);
    }
  });

  it('stands, and is recorded, where working out its cause fails', async () => {
    const [events, faults, fault] = [[], [], new Error('no audience')];
    const own = await startBank({ options: { onAudit: (event) => events.push(event) } });
    const { tpp, id, takeToken } = await own.onboard();
    own.provider.on('server_error', (_ctx, error) => faults.push(error));
    own.provider.once('grant.error', ({ oidc }) => {
      oidc.clientJwtAuthExpectedAudience = () => {
        throw fault;
      };
    });
    const client_assertion = await tpp.clientAssertion(id, 'https://other.example');
    expect(expectStatus(await takeToken({ client_assertion }), 401).error_description).to.equal(GENERIC);
    expect(faults).to.deep.equal([fault]);
    await own.dcr.close();
    expect(events.at(-1)).to.include({ type: 'client_refused', clientId: id, status: 401 });
  });

  describe('with mTLS aliases', () => {
    const PATHS = {
      token: '/token',
      pushed_authorization_request: '/request',
      revocation: '/token/revocation',
      introspection: '/token/introspection',
      backchannel_authentication: '/backchannel',
      device_authorization: '/device/auth',
    };
    let own, mine, alias;
    before(async () => {
      const listener = createServer(directory.tls);
      alias = `https://127.0.0.1:${await listen(listener)}`;
      const aliases = Object.entries(PATHS).map(([route, path]) => [`${route}_endpoint`, alias + path]);
      own = await startBank({
        config: {
          clients: [hostsOwn],
          discovery: { mtls_endpoint_aliases: Object.fromEntries(aliases) },
          features: { ciba: CIBA_FEATURE, deviceFlow: { enabled: true } },
        },
      });
      listener.on('request', own.provider.callback());
      mine = await own.onboard();
    });
    async function statusAt(base, path, aud, caller = mine) {
      const client_assertion = await mine.tpp.sign(claimsWith({ aud }, caller, own), { kid: undefined });
      const client = { client_id: caller.id, token_endpoint_auth_method: 'private_key_jwt' };
      const params = { grant_type: 'client_credentials', client_assertion };
      return (await callsTo(base).form(mine.tpp, client, path, params)).status;
    }

    // A call to the issuer stands for a proxy that does not pass the alias's name on.
    it('is not given for either address of the token endpoint, or of the one that is called', async () => {
      for (const base of [own.issuer, alias]) {
        for (const named of [own.issuer, alias]) {
          expect(await statusAt(base, '/token', `${named}/token`)).to.equal(200);
          for (const path of Object.values(PATHS))
            for (const aud of [`${named}/token`, named + path])
              expect(await statusAt(base, path, aud), `${aud} at ${base}${path}`).to.not.equal(401);
        }
      }
    });

    it("is given for another endpoint's alias, and to the host's own client", async () => {
      for (const aud of [alias, `${alias}/request`]) expect(await statusAt(own.issuer, '/token', aud)).to.equal(401);
      expect(await statusAt(own.issuer, '/token', `${own.issuer}/token`, { id: 'hosts-own' })).to.equal(200);
      expect(await statusAt(own.issuer, '/token', `${alias}/token`, { id: 'hosts-own' })).to.equal(401);
    });
  });

  describe('for a scope', () => {
    for (const scope of ['account', 'openid,accounts', 'account payment']) {
      it(`names the client's scopes where '${scope}' has none of them`, async () => {
        expectRefusal(await app.takeToken({ scope }), 400, 'invalid_scope', /scopes, which are 'openid', 'accounts'/);
      });
    }

    it('does so in a pushed request and in the browser', async () => {
      const own = await bank.onboard({ response_types: ['code'] });
      const query = { client_id: own.id, response_type: 'code', redirect_uri: REDIRECT_URI, scope: 'account' };
      expectRefusal(await bank.form(own.tpp, own.client, '/request', query), 400, 'invalid_scope', "'accounts'");
      expect(await bank.browse(query))
        .to.include({ error: 'invalid_scope' })
        .and.not.have.property('status');
    });

    it('does so for a known scope that the client did not register', async () => {
      const own = await bank.onboard({ scope: 'accounts' });
      const says = "client's scopes are 'openid' or 'accounts'.";
      for (const scope of ['payments', 'offline_access'])
        expectRefusal(await own.takeToken({ scope }), 400, 'invalid_scope', says);
    });

    it("names the token's scopes in a refresh, and not the client's", async () => {
      const { refresh_token } = await bank.userTokens(app);
      for (const scope of ['account', 'openid accounts payments', 'openid payments offline_access']) {
        const response = await app.takeToken({ grant_type: 'refresh_token', refresh_token, scope });
        expectRefusal(response, 400, 'invalid_scope', "token's scopes are 'openid' or 'accounts'.");
      }
    });

    it('is not given for an empty scope, or for an unknown one beside a good one', async () => {
      expect(expectStatus(await app.takeToken({ scope: '' }), 200)).to.not.have.property('scope');
      expect(expectStatus(await app.takeToken({ scope: 'account accounts' }), 200).scope).to.equal('accounts');
    });

    it('tells a stranger nothing of the scopes', async () => {
      const forged = signed({}, {}, { key: otherRsaKey, ...PSS });
      expectRefusal(await call(app.tpp, forged, '/token', { scope: 'account' }), 401, 'invalid_client');
    });
  });

  describe('for a request object', () => {
    const request = (changes, header, key = { key: rsaKey, ...PSS }) =>
      handMade(
        { alg: 'PS256', kid: app.tpp.signing.kid, ...header },
        {
          ...claimsWith(),
          client_id: app.id,
          response_type: 'code id_token',
          scope: 'openid',
          redirect_uri: REDIRECT_URI,
          nonce: 'n',
          ...changes,
        },
        key,
      );
    const browse = (object, query) =>
      bank.browse({
        client_id: app.id,
        response_type: 'code id_token',
        scope: 'openid',
        redirect_uri: REDIRECT_URI,
        request: object,
        ...query,
      });

    for (const [name, make, says] of [
      ['aud', () => request({ aud: '<b>call us</b>' }), /^[^<]*aud[^<]*'https:[^<]*$/],
      ['iss', () => request({ iss: app.tpp.softwareId }), /iss .*client id/],
      ['exp', () => request({ exp: now() - 60 }), /its exp is 20.*expired/],
      [
        'nbf, and not an iat that is as far ahead',
        () => request({ iat: now() + 20, nbf: now() + 20 }),
        /its nbf is 20/,
      ],
      ['jti, and not an iat that is ahead', () => request({ iat: now() + 60, jti: 7 }), /its jti must/],
      ['iat, where there is no exp', () => request({ iat: now() + 20, exp: undefined }), /its iat is 20/],
      ['nbf in milliseconds', () => request({ nbf: Date.now() }), /milliseconds/],
      ['text as a time', () => request({ iat: 'call us' }), /^(?!.*call us).*iat .*number/],
      ['both algorithms', () => request({}, { alg: 'RS256' }, rsaKey), /alg is 'RS256'.* is 'PS256'/],
      ['the salt', () => request({}, {}, { key: rsaKey, ...PSS, saltLength: 64 }), /salt of exactly 32/],
      ['the kid', () => request({}, { kid: 'other' }), /kid names none/],
    ]) {
      it(`names ${name}, when pushed and in a redirect`, async () => {
        expectRefusal(
          await bank.form(app.tpp, app.client, '/request', { request: make() }),
          400,
          'invalid_request_object',
          says,
        );
        for (const query of [{}, { redirect_uri: '' }])
          expect((await browse(make(), query)).error_description).to.match(says);
      });
    }

    it('names it in a form that the browser posts', async () => {
      const query = {
        client_id: app.id,
        redirect_uri: REDIRECT_URI,
        request: request({ aud: 'x', response_mode: 'form_post' }),
      };
      const { text } = await send(directory, `${bank.issuer}/auth?${new URLSearchParams(query)}`);
      expect(text).to.include('value="Request Object claims are invalid: its aud must be the bank&#39;s issuer');
    });
  });

  describe('in the audit trail', () => {
    it('has the cause, and the client id where the caller proved it', async () => {
      const response = await send(app.tpp, `${bank.issuer}/token`, {
        method: 'POST',
        headers: { 'x-fapi-interaction-id': 'mine' },
        body: new URLSearchParams({ client_id: app.id }),
      });
      expect(response.headers.get('x-fapi-interaction-id')).to.equal('mine');
      expect(bank.events.at(-1)).to.deep.include({
        type: 'client_refused',
        clientId: app.id,
        softwareId: app.tpp.softwareId,
        orgId: app.tpp.orgId,
        interactionId: 'mine',
        endpoint: 'token',
        status: 401,
        error: 'invalid_client',
        description: response.body.error_description,
      });
      await call(app.tpp, signed({ aud: 'x' }), '/token/revocation');
      expect(bank.events.at(-1)).to.include({ endpoint: 'revocation', check: 'claims' });
      await bank.refresh(app, 'a-secret-value');
      expect(bank.events.at(-1).error).to.equal('invalid_grant');
      expect(bank.events.at(-1).description).to.include('unknown').and.not.include('a-secret-value');
    });

    it('has a client id that was not proved only as claimed', async () => {
      for (const [caller, changes, claimedClientId] of [
        [using(app.tpp, {}), {}, app.id],
        [await enrol(), {}, app.id],
        [app.tpp, { sub: 'gone', iss: 'gone' }, 'gone'],
      ]) {
        const response = await call(caller, signed(changes));
        expect(bank.events.at(-1))
          .to.include({ claimedClientId, interactionId: response.headers.get('x-fapi-interaction-id') })
          .and.not.have.any.keys('clientId', 'softwareId', 'orgId');
      }
    });

    it('has no call that succeeded, or that polls while a customer decides', async () => {
      const own = await startBank({ options: { version: '3.3' }, config: { features: { ciba: CIBA_FEATURE } } });
      const grant_type = 'urn:openid:params:grant-type:ciba';
      const mine = await own.onboard({
        grant_types: [grant_type],
        backchannel_token_delivery_mode: 'poll',
        backchannel_authentication_request_signing_alg: 'PS256',
      });
      const request = await own.requestObject(mine, { login_hint: 'customer', jti: 'once', iat: now() });
      const started = await own.form(mine.tpp, mine.client, '/backchannel', { request });
      expect(started.headers.get('x-fapi-interaction-id')).to.have.length(36);
      expectRefusal(
        await mine.takeToken({ grant_type, auth_req_id: expectStatus(started, 200).auth_req_id }),
        400,
        'authorization_pending',
      );
      expect(own.events.map(({ type }) => type)).to.deep.equal(['registered']);
    });
  });
});
