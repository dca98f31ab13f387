import { createPublicKey, hash } from 'node:crypto';
import { mock } from 'node:test';
import { expect } from 'chai';
import { CompactEncrypt } from 'jose';
import { newBrowser } from '../support/browser.js';
import { expectRefusal, expectStatus, REDIRECT_URI } from '../support/calls.js';
import { eventually } from '../support/cleanup.js';
import { now } from '../support/clock.js';
import { expectError, finderOf, naming, newHold, startConsentBank } from '../support/consents.js';
import { bankJwks, claimsOf, otherRsaKey, withSigningKey } from '../support/world.js';

const VERIFIER = 'v'.repeat(43);
const PKCE = { code_challenge: hash('sha256', VERIFIER, 'base64url'), code_challenge_method: 'S256' };
const BOTH_TYPES = { response_types: ['code', 'code id_token'] };
const plain = (app, consentId) => ({
  client_id: app.id,
  response_type: 'code id_token',
  scope: 'openid accounts',
  redirect_uri: REDIRECT_URI,
  state: 's-0',
  nonce: 'n-0',
  claims: JSON.stringify(naming(consentId)),
});

// A hook of the host's takes the place of the provider's default, in which its FAPI checks are.
const HOSTS = {
  "the provider's defaults": {},
  'lenient hooks': {
    pkce: { required: () => false },
    features: { requestObjects: { assertJwtClaimsAndHeader() {} }, claimsParameter: { assertClaimsParameter() {} } },
  },
};

for (const [name, config] of Object.entries(HOSTS)) {
  describe(`a TPP's authorization request, at a host with ${name}`, () => {
    let bank;
    let app;
    let id;
    before(async () => {
      bank = await startConsentBank({ config });
      app = await bank.onboard(BOTH_TYPES);
      id = bank.consent(app);
    });
    const push = async (claims) =>
      bank.form(app.tpp, app.client, '/request', {
        request: await bank.requestObject(app, { claims: naming(id), ...PKCE, ...claims }),
      });

    it('must be a signed request object', async () => {
      expectError((await bank.visit(plain(app, id))).answer, 'invalid_request', 'signed request object');
      const pushed = await bank.form(app.tpp, app.client, '/request', { ...plain(app, id), ...PKCE });
      expectRefusal(pushed, 400, 'invalid_request', 'signed request object');
    });

    it('needs nbf, and an exp at most an hour later', async () => {
      const nbf = now();
      for (const claims of [
        { nbf: undefined },
        { exp: undefined },
        { nbf, exp: nbf + 3601 },
        { nbf: nbf - 4000 },
        { nbf, exp: nbf },
      ]) {
        expectError((await bank.begin(app, id, claims)).answer, 'invalid_request_object', /nbf|exp/);
        expectRefusal(await push(claims), 400, 'invalid_request_object');
      }
      expect(await (await bank.begin(app, id, { nbf, exp: nbf + 3600 })).finish()).to.have.property('code');
    });

    it('needs redirect_uri inside the object, and with none anywhere is never redirected', async () => {
      const request = await bank.requestObject(app, { claims: naming(id), redirect_uri: undefined });
      const { answer } = await bank.visit({ client_id: app.id, request, redirect_uri: REDIRECT_URI });
      expectError(answer, 'invalid_request_object', 'redirect_uri');
      expectRefusal(await push({ redirect_uri: undefined }), 400, 'invalid_request_object', 'redirect_uri');

      const { redirect_uri: _, ...unsigned } = plain(app, id);
      const expired = await bank.requestObject(app, { redirect_uri: undefined, exp: now() - 100 });
      const empty = await bank.requestObject(app, { claims: naming(id), redirect_uri: '' });
      for (const query of [
        { request },
        { request: expired },
        { request: empty },
        unsigned,
        { request_uri: 'https://tpp.example/r' },
      ])
        expectStatus((await bank.visit({ client_id: app.id, ...query })).page, 400);
    });

    it('asks for each claim with an object', async () => {
      expectError(
        (await bank.begin(app, id, { claims: naming(id, { sub: 'x' }) })).answer,
        'invalid_request',
        'object',
      );
    });

    it('is hybrid, with s_hash, and a refused response_type is called that', async () => {
      const { id_token } = await (await bank.begin(app, id)).finish();
      expect(claimsOf(id_token).s_hash).to.equal(hash('sha256', 's-0', 'buffer').subarray(0, 16).toString('base64url'));
      for (const response_type of ['code', 'token', undefined]) {
        const { answer } = await bank.begin(app, id, { response_type });
        expectError(answer, 'invalid_request', 'response_type');
        expect(answer.error_description).to.not.include('response_mode');
      }
      expectError((await bank.begin(app, id, { response_mode: 'query' })).answer, 'invalid_request', 'response_mode');
      expect(bank.errors).to.deep.equal([]);
    });

    it('can be pushed, with PKCE and a consent, and gives one code', async () => {
      expectRefusal(
        await push({ code_challenge: undefined, code_challenge_method: undefined }),
        400,
        'invalid_request',
      );
      expectRefusal(await push({ claims: naming('aac-unknown') }), 400, 'invalid_request', 'no consent');

      const gone = bank.consent(app);
      const pushed = expectStatus(await push({ claims: naming(gone) }), 201);
      bank.consents.delete(gone);
      expectError((await bank.visit({ client_id: app.id, ...pushed })).answer, 'invalid_request', 'no consent');

      const { request_uri } = expectStatus(await push(), 201);
      const open = () => bank.visit({ client_id: app.id, request_uri }, newBrowser(), id);
      const [first, second] = [await open(), await open()];
      const { code } = await first.finish();
      expectError(await second.finish({ record: expect.fail }), 'invalid_request_uri');
      const redeem = (code_verifier) =>
        app.takeToken({ grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI, code_verifier });
      expectRefusal(await redeem('w'.repeat(43)), 400, 'invalid_grant', 'code_verifier');
      expectStatus(await redeem(VERIFIER), 200);
    });
  });
}

describe("a TPP's authorization request", () => {
  let bank;
  let app;
  let findConsent;
  before(async () => {
    bank = await startConsentBank({ options: { findConsent: (id) => findConsent(id) } });
    app = await bank.onboard();
  });
  beforeEach(() => {
    findConsent = finderOf(bank.consents);
    bank.errors.length = 0;
    bank.events.length = 0;
  });

  it('must name a consent, as a string', async () => {
    findConsent = expect.fail;
    const elsewhere = { userinfo: naming(bank.consent(app)).id_token };
    for (const claims of [
      undefined,
      elsewhere,
      { id_token: { openbanking_intent_id: null } },
      ...[7, '', ['a'], {}].map(naming),
    ])
      expectError((await bank.begin(app, undefined, { claims })).answer, 'invalid_request', 'id of a consent');
  });

  it("reads another client's consent, or another spelling of an id, as an unknown one", async () => {
    const unknown = (await bank.begin(app, 'aac-unknown')).answer;
    expectError(unknown, 'invalid_request', 'no consent of this client');
    for (const fields of [{}, { expiresAt: new Date(0) }, { scope: 'payments' }])
      expect((await bank.begin(app, bank.consent({ id: 'other' }, fields))).answer).to.deep.equal(unknown);
    const id = bank.consent(app);
    findConsent = (asked) => ({ ...bank.consents.get(id), id: asked.toLowerCase() });
    expect((await bank.begin(app, id.toUpperCase())).answer).to.deep.equal(unknown);
    findConsent = () => null;
    expect((await bank.begin(app, 'aac-unknown')).answer).to.deep.equal(unknown);
  });

  it('is refused for a consent that has ended, or without its scope', async () => {
    const ended = bank.consent(app, { expiresAt: new Date(Date.now() - 1) });
    expectError((await bank.begin(app, ended)).answer, 'invalid_request', 'expired');
    expectError(
      (await bank.begin(app, bank.consent(app, { scope: 'payments' }))).answer,
      'invalid_request',
      "'payments'",
    );
  });

  it('does not reach findConsent with a signature that does not verify', async () => {
    findConsent = expect.fail;
    const forger = await withSigningKey(app.tpp, otherRsaKey);
    app.tpp.keystore.keys.pop();
    expectError((await bank.begin({ ...app, tpp: forger }, bank.consent(app))).answer, 'invalid_request_object');
    expect(bank.errors).to.deep.equal([]);
  });

  it('goes back with temporarily_unavailable when findConsent throws or gives nonsense', async () => {
    const good = { id: 'aac-1', clientId: app.id, scope: 'accounts' };
    const nonsense = [true, 'yes', [], {}, { ...good, scope: ' ' }, { ...good, scope: ['accounts'] }];
    for (const field of [
      { longLived: 'no' },
      { expiresAt: '2030-01-01' },
      { expiresAt: new Date(NaN) },
      { accountId: 7 },
    ])
      nonsense.push({ ...good, ...field });
    for (const [find, says] of [
      [() => expect.fail('no route to the database'), 'no route'],
      [() => Promise.reject(), 'findConsent failed'],
      [() => ({ ...good, id: undefined }), "add the consent's id"],
      ...nonsense.map((answer) => [() => answer, 'neither a consent nor nothing']),
    ]) {
      findConsent = find;
      const { answer } = await bank.begin(app, 'aac-1');
      expectError(answer, 'temporarily_unavailable');
      expect(answer.error_description).to.not.include(says);
      expect(bank.errors.splice(0).map(({ message }) => message.includes(says))).to.deep.equal([true]);
    }
    findConsent = () => ({ ...good, longLived: null, expiresAt: null, accountId: null, permissions: [] });
    expect(await (await bank.begin(app, 'aac-1')).finish()).to.have.property('code');
  });

  it('waits 10 seconds for findConsent', async () => {
    const hold = newHold();
    findConsent = () => {
      mock.timers.enable({ apis: ['setTimeout'] });
      return hold.wait();
    };
    const journey = bank.begin(app, 'aac-1');
    await hold.reached;
    mock.timers.tick(10_000);
    mock.timers.reset();
    expectError((await journey).answer, 'temporarily_unavailable');
    expect(bank.errors[0].message).to.include('within 10 seconds');
  });

  it("is in the history when it is refused, as the TPP's own only once its signature has verified", async () => {
    await bank.visit(plain(app, 'aac-1'));
    await bank.begin(app, 'aac-1');
    const journey = await bank.begin(app, bank.consent(app));
    await journey.next(await journey.deny());
    await bank.tokens(app, bank.consent(app));
    expect(bank.events.pop()).to.include({ type: 'consent_authorised' });

    const common = { type: 'client_refused', endpoint: 'authorization', status: 400 };
    expect(bank.events).to.have.length(3);
    expect(bank.events[0])
      .to.include({ ...common, claimedClientId: app.id })
      .and.not.have.property('clientId');
    expect(bank.events[1]).to.include({ ...common, clientId: app.id, error: 'invalid_request' });
    expect(bank.events[1].description).to.include('no consent of this client');
    expect(bank.events[2]).to.include({ ...common, clientId: app.id, error: 'access_denied' });
    await eventually(async () => {
      const { items } = await bank.dcr.history.list({ search: bank.events[1].interactionId });
      expect(items).to.have.length(1);
    });
  });

  it('may ask for code with JARM, where the host has it', async () => {
    const jarm = await startConsentBank({ config: { features: { jwtResponseModes: { enabled: true } } } });
    const client = await jarm.onboard(BOTH_TYPES);
    const claims = { response_type: 'code', response_mode: 'jwt' };
    const { code } = claimsOf((await (await jarm.begin(client, jarm.consent(client), claims)).finish()).response);
    expectStatus(await jarm.redeem(client, code), 200);
    const refused = claimsOf((await jarm.begin(client, 'aac-unknown', claims)).answer.response);
    expectError(refused, 'invalid_request', 'no consent');
  });

  it('may be encrypted, where the host takes that', async () => {
    const keys = [...bankJwks.keys, { ...otherRsaKey.export({ format: 'jwk' }), use: 'enc' }];
    const other = await startConsentBank({ config: { jwks: { keys }, features: { encryption: { enabled: true } } } });
    const client = await other.onboard();
    const id = other.consent(client);
    async function visit(claims) {
      const request = await new CompactEncrypt(
        Buffer.from(await other.requestObject(client, { claims: naming(id), ...claims })),
      )
        .setProtectedHeader({ alg: 'RSA-OAEP', enc: 'A128GCM' })
        .encrypt(createPublicKey(otherRsaKey));
      return other.visit({ client_id: client.id, request }, newBrowser(), id);
    }
    expect(await (await visit()).finish()).to.have.property('code');
    expectStatus((await visit({ redirect_uri: undefined })).page, 400);
  });

  it('stays on FAPI 1.0 at a host on 2.0 whose profile is a function, as the manual says', async () => {
    const profile = (_ctx, client) => (client?.software_id ? '1.0 Final' : '2.0');
    const other = await startConsentBank({ config: { features: { fapi: { enabled: true, profile } } } });
    const client = await other.onboard();
    const { first } = await other.tokens(client, other.consent(client));
    expect(claimsOf(first)).to.have.property('s_hash');
  });

  for (const [form, profile] of Object.entries({ 'a name': '2.0', 'a function': () => '2.0' })) {
    it(`follows the host's own FAPI profile, given as ${form}`, async () => {
      const other = await startConsentBank({ config: { features: { fapi: { enabled: true, profile } } } });
      const client = await other.onboard(BOTH_TYPES);
      const id = other.consent(client);
      const params = { ...plain(client, id), response_type: 'code', ...PKCE };
      const { request_uri } = expectStatus(await other.form(client.tpp, client.client, '/request', params), 201);
      const journey = await other.visit({ client_id: client.id, request_uri }, newBrowser(), id);
      expect(await journey.finish()).to.have.property('code');
      expectError((await other.visit(params)).answer, 'invalid_request', 'signed request object');
    });
  }
});
