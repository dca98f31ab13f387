import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { startBank } from '../support/bank.js';
import { byTls, expectStatus } from '../support/calls.js';
import { now } from '../support/clock.js';
import { AUDIENCE, claimsOf, enrol, enrolWithKeystore, sandbox } from '../support/world.js';

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

describe('an ordinary input gives the same client as a clean one', () => {
  let bank;
  let tpp;
  let software_statement;
  let clean;
  const comparable = ({ client_id, client_id_issued_at, ...client }) => client;
  const expectSame = (response) => expect(comparable(expectStatus(response, 201))).to.deep.equal(clean);
  const request = (claims) => tpp.registrationRequest(AUDIENCE, { software_statement, ...claims });
  before(async () => {
    bank = await startBank();
    tpp = await enrol();
    software_statement = await tpp.statement();
    clean = comparable(expectStatus(await bank.post(tpp, await request()), 201));
  });

  for (const [name, shape, headers] of [
    ...[
      'application/jwt',
      'Application/JOSE; charset=UTF-8',
      'application/json',
      'application/x-www-form-urlencoded',
    ].map((type) => [`the content type ${type}`, String, { 'content-type': type }]),
    ['a quoted JWS', JSON.stringify, { 'content-type': 'application/json' }],
    ['a byte-order mark and a final CRLF', (jws) => `\ufeff${jws}\r\n`],
    ['white space round it', (jws) => `\n  ${jws}\t\n`],
    ['wrapped lines', (jws) => jws.replace(/.{76}/g, '$&\n')],
    ['UTF-16, as PowerShell saves it', utf16],
    ['chunks', (jws) => ReadableStream.from(jws.match(/.{1,500}/g).map((part) => Buffer.from(part)))],
    ['gzip', gzipSync, { 'content-encoding': 'gzip' }],
    ['deflate', deflateSync, { 'content-encoding': 'deflate' }],
    ['brotli', brotliCompressSync, { 'content-encoding': 'br' }],
    ['a preference for HTML', String, { accept: 'text/html' }],
    ['a stray Authorization header', String, { authorization: 'Bearer stale' }],
    ['no typ', (jws) => tpp.sign(claimsOf(jws), { typ: undefined })],
  ]) {
    it(`with ${name}`, async () => expectSame(await bank.post(tpp, await shape(await request()), headers)));
  }

  for (const [name, claims] of Object.entries({
    'jti in upper case': () => ({ jti: '9F1C1E0A-7B2D-4C3E-8F4A-5B6C7D8E9F00' }),
    'jti that is no UUID': () => ({ jti: '1572435743 #1' }),
    'exp years ahead': () => ({ exp: now() + 20 * 365 * 86_400 }),
    'times within the skew': () => ({ iat: now() + 20, exp: now() - 20 }),
    'fractional times': () => ({ iat: now() + 0.5, exp: now() + 60.5 }),
    'aud as a list': () => ({ aud: ['https://other.example', AUDIENCE] }),
    'the issuer as aud': () => ({ aud: bank.issuer }),
    'scope as a list': () => ({ scope: ['openid', 'accounts', 'payments'] }),
    'scope without openid, with stray spaces and a repeat': () => ({ scope: ' accounts  payments accounts ' }),
    'a subject name with private_key_jwt': () => ({ tls_client_auth_subject_dn: 'not even a name' }),
    'null, empty and unknown claims': () => ({
      scope: null,
      redirect_uris: null,
      application_type: '',
      software_id: null,
      response_types: [],
      colour: 'red',
    }),
    'the hybrid flow in another order': () => ({ response_types: ['id_token code'] }),
    'a statement with a final newline': () => ({ software_statement: `${software_statement}\n` }),
    "a later version's claims": () => ({ backchannel_token_delivery_mode: 'poll' }),
  })) {
    it(`with ${name}`, async () => expectSame(await bank.post(tpp, await request(claims()))));
  }

  it('with tls_client_auth_dn, the older name', async () => {
    const { tls_client_auth_subject_dn: name, ...method } = byTls(tpp);
    expect(
      (await bank.onboard({ ...method, tls_client_auth_dn: name }, tpp)).client.tls_client_auth_subject_dn,
    ).to.equal(name);
  });

  for (const claims of [
    { software_version: '1.0.3', software_on_behalf_of_org: '' },
    { software_version: 2.1, software_on_behalf_of_org: 'Example Agent Ltd' },
    { software_mode: 'Live', software_environment: 'Sandbox' },
    { org_status: undefined, organisation_competent_authority_claims: undefined },
    { software_roles: ['PISP', 'ASPSP', 'AISP'], software_client_description: 'x'.repeat(30_000) },
  ]) {
    it(`with the statement claims ${JSON.stringify(claims).slice(0, 80)}`, async () => {
      const { client } = await bank.onboard({ software_statement: await tpp.statement(claims) }, tpp);
      expect(client.scope.split(' ')).to.have.members(clean.scope.split(' '));
      expect(client.redirect_uris).to.deep.equal(clean.redirect_uris);
    });
  }

  const eachKey = (change) => (keys) => JSON.stringify({ keys: keys.map((key) => ({ ...key, ...change(key) })) });
  for (const [name, shape] of Object.entries({
    'only padded thumbprints': eachKey(() => ({ x5c: undefined })),
    'only x5c': eachKey(() => ({ x5t: undefined, 'x5t#S256': undefined })),
    'only x5t': eachKey(() => ({ x5c: undefined, 'x5t#S256': undefined })),
    'hex thumbprints': eachKey((key) => ({
      x5c: undefined,
      'x5t#S256': Buffer.from(key['x5t#S256'], 'base64').toString('hex'),
    })),
    'malformed x5c': eachKey(() => ({ x5c: ['not base64', 7] })),
    'bad keys among the good': (keys) =>
      JSON.stringify({
        keys: [
          null,
          1,
          { kty: 'RSA', n: 5 },
          { kty: 'EC', crv: 'P-256', x: 'AA', y: 'AA' },
          { kty: 'oct', k: 'AA' },
          ...keys,
        ],
      }),
    'a byte-order mark': (keys) => `\ufeff${JSON.stringify({ keys })}`,
  })) {
    it(`with a keystore that has ${name}`, async () => {
      const { tpp: owner, keystore } = await enrolWithKeystore();
      keystore.answer = (_request, response) => response.end(shape(owner.keystore.keys));
      expectStatus(await (await bank.onboard({}, owner)).read(), 200);
    });
  }

  const { root, ca } = sandbox;
  for (const [name, trustAnchors] of Object.entries({
    DER: [root.der, new Uint8Array(ca.der)],
    'a PEM bundle with comments and CRLF': [
      `# Root\n${root.cert}\nsubject=Issuing\n${ca.cert}`.replaceAll('\n', '\r\n'),
    ],
    'the issuing CA alone, as bytes': [Buffer.from(ca.cert)],
    'UTF-16': [utf16(ca.cert)],
    'escaped line breaks': [ca.cert.replaceAll('\n', '\\n')],
  })) {
    it(`with trust anchors as ${name}`, async () =>
      expectSame(await (await startBank({ options: { trustAnchors } })).post(tpp, await request())));
  }
});
