import { once } from 'node:events';
import { createServer, request } from 'node:https';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import { readBody } from '../../src/registration/read-body.ts';
import { startBank } from '../support/bank.js';
import { byTls, expectRefusal, expectStatus } from '../support/calls.js';
import { listen, rejection } from '../support/cleanup.js';
import { travel } from '../support/clock.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { withShortLimit } from '../support/time-limits.js';
import { AUDIENCE, claimsOf, directory, enrol, withCertificate } from '../support/world.js';

describe('limits', () => {
  let bank;
  let tpp;
  before(async () => {
    [bank, tpp] = await Promise.all([startBank(), enrol()]);
  });

  /** Starts a chunked POST that never ends, and gives the answer's status. */
  async function unfinished(body) {
    const sending = request(bank.url, { method: 'POST', ...tpp.transport, ca: directory.tls.ca });
    sending.on('error', () => {}).write(body);
    const [response] = await once(sending, 'response');
    sending.destroy();
    return response.statusCode;
  }

  it('take a body of exactly 64 KiB, and not a byte more', async () => {
    const padded = async (size) => (await tpp.registrationRequest(AUDIENCE)).padEnd(size);
    expectStatus(await bank.post(tpp, await padded(65_536)), 201);
    expectRefusal(await bank.post(tpp, await padded(65_537)), 413, 'invalid_client_metadata');
  });

  it('refuse a chunked body without waiting for its end', async () => {
    expect(await unfinished('a'.repeat(70_000))).to.equal(413);
  });

  it('drop the rest of a body that is too large, so that a caller who first sends it all is answered', async () => {
    const sending = request(bank.url, { method: 'POST', ...tpp.transport, ca: directory.tls.ca });
    sending.write(Buffer.alloc(20_000_000));
    const [[response]] = await Promise.all([once(sending, 'response'), once(sending.end(), 'finish')]);
    expect(response.resume().statusCode).to.equal(413);
  });

  it('refuse a body that is sent too slowly', async () => {
    expect(await withShortLimit(10_000, () => unfinished('a'))).to.equal(408);
  });

  it('stop waiting for a body as soon as its caller hangs up', async () => {
    const server = createServer(directory.tls);
    const sending = request(`https://127.0.0.1:${await listen(server)}`, { method: 'POST', ca: directory.tls.ca });
    sending.on('error', () => {}).write('a');
    const [received] = await once(server, 'request');
    const reading = rejection(readBody(received));
    sending.destroy();
    expect(await reading).to.include({ status: 400, error: 'invalid_client_metadata' });
  });

  it('apply to what a compressed body expands to', async () => {
    const gzip = { 'content-encoding': 'gzip' };
    expectRefusal(await bank.post(tpp, gzipSync(Buffer.alloc(1_000_000)), gzip), 413, 'invalid_client_metadata');
    expectRefusal(await bank.post(tpp, 'not gzip', gzip), 400, 'invalid_client_metadata', 'not valid gzip');
    expectRefusal(
      await bank.post(tpp, 'x', { 'content-encoding': 'compress' }),
      400,
      'invalid_client_metadata',
      'compress',
    );
  });

  it('count the four calls for each certificate and minute, and not tokens', async () => {
    const limited = await startBank({ options: { requestsPerMinute: 3 } });
    const app = await limited.onboard();
    expectStatus(await app.read(), 200);
    expectStatus(await limited.post(app.tpp, 'nonsense'), 400);
    for (const call of [app.read, app.update, app.remove, () => limited.register(app.tpp)]) {
      const response = await call();
      expectRefusal(response, 429, 'too_many_requests');
      expect(Number(response.headers.get('retry-after'))).to.be.within(1, 60);
    }
    expectStatus(await app.takeToken(), 200);
    await limited.onboard({}, await withCertificate(app.tpp));
    travel(60);
    expectStatus(await app.read(), 200);
  });
});

describe('any JSON value in any claim', () => {
  const EXTRA = [
    '__proto__',
    'constructor',
    'toJSON',
    'nbf',
    'exp',
    'client_id',
    'scope',
    'redirect_uris',
    'response_types',
    'application_type',
  ];
  const CIBA = {
    grant_types: ['authorization_code', 'urn:openid:params:grant-type:ciba'],
    backchannel_token_delivery_mode: 'ping',
    backchannel_client_notification_endpoint: 'https://tpp.example/ping',
    backchannel_authentication_request_signing_alg: 'PS256',
    backchannel_user_code_parameter_supported: false,
  };
  const awkward = fc.constantFrom(
    '',
    ' ',
    'a\r\nb: c',
    '\u2028',
    '\ud800',
    1e308,
    -1e308,
    0,
    [[]],
    [null],
    [''],
    { toString: 1, valueOf: 1 },
    JSON.parse('{"__proto__":{"polluted":1}}'),
  );
  const values = fc.oneof(awkward, fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' }), fc.array(fc.string()));
  const withClaim = (claims, name, value) => Object.fromEntries([...Object.entries(claims), [name, value]]);

  it('never gives a 500, a changed prototype or an unfit description', async () => {
    const options = { version: '3.4', maxClientsPerSoftware: 10_000, allowMobileApps: true };
    const bank = await startBank({ options, config: { features: { ciba: CIBA_FEATURE } } });
    const tpp = await enrol();
    const stated = claimsOf(await tpp.statement());
    const app = await bank.onboard({ software_statement: await tpp.statement(stated) }, tpp);
    const prototypes = () => [Object, Array, String].map(({ prototype }) => Object.getOwnPropertyNames(prototype));
    const before = prototypes();

    const requested = claimsOf(
      await tpp.registrationRequest(AUDIENCE, { ...CIBA, ...byTls(tpp), token_endpoint_auth_signing_alg: 'PS256' }),
    );
    const places = [
      ...[...Object.keys(requested), 'software_id', ...EXTRA].map((name) => ['request', name]),
      ...[...Object.keys(stated), ...EXTRA].map((name) => ['statement', name]),
      ...['kid', 'typ', 'jwk'].map((name) => ['header', name]),
    ];
    let jti = 0;
    const statuses = new Set();
    for (const [index, [where, name]] of places.entries()) {
      const property = fc.asyncProperty(values, fc.boolean(), fc.boolean(), async (value, isUpdate, byKey) => {
        const software_statement = await tpp.statement(where === 'statement' ? withClaim(stated, name, value) : stated);
        const claims = {
          ...requested,
          software_statement,
          jti: `jti-${jti++}`,
          ...(byKey && { token_endpoint_auth_method: 'private_key_jwt' }),
        };
        const body = await tpp.sign(
          where === 'request' ? withClaim(claims, name, value) : claims,
          where === 'header' ? { [name]: value } : {},
        );
        const response = await (isUpdate ? bank.manage(tpp, 'PUT', app.id, app.token, body) : bank.post(tpp, body));
        statuses.add(response.status);
        expect(response.status, `${where} ${name}: ${response.text}`).to.be.oneOf([200, 201, 400]);
        if (response.status === 400)
          expect(response.body.error_description).to.match(/^[^\p{Cc}\p{Cs}\u2028\u2029]{1,500}$/u);
      });
      await fc.assert(property, { seed: 7591 + index, numRuns: 10 });
    }
    expect([...statuses]).to.have.members([200, 201, 400]);
    expect(bank.errors).to.deep.equal([]);
    expect(prototypes()).to.deep.equal(before);
    expect((await bank.applications.list({ limit: 1000 })).items).to.have.length.above(50);
  });
});
