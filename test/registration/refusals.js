// Every refusal that needs no live state. A row's `make` gets a fresh TPP and gives the caller and the body to send.
import { constants, createPublicKey, sign as cryptoSign, generateKeyPairSync } from 'node:crypto';
import { issue } from '../../src/testing/authority.ts';
import { keystoreEntry, sign } from '../../src/testing/keys.ts';
import { byTls } from '../support/calls.js';
import { now } from '../support/clock.js';
import { psd2Roles } from '../support/psd2.js';
import {
  AUDIENCE,
  bankEcKey,
  claimsOf,
  enrol,
  otherRsaKey,
  rsaKey,
  sandbox,
  using,
  withCertificate,
  withSigningKey,
} from '../support/world.js';

const x509 = await import('@peculiar/x509');

const crlSigner = await issue({
  subject: 'CN=CRL signer',
  kind: 'ca',
  extensions: [new x509.KeyUsagesExtension(x509.KeyUsageFlags.cRLSign, true)],
});

const DAY = 86_400;
const daysFromNow = (days) => new Date(Date.now() + days * DAY * 1000);
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const validClaims = async (tpp, claims) => claimsOf(await tpp.registrationRequest(AUDIENCE, claims));
const resolved = (value, tpp) => (typeof value === 'function' ? value(tpp) : value);

const body = (make) => async (tpp) => ({ tpp, body: await resolved(make, tpp) });
const request = (claims) => body(async (tpp) => tpp.registrationRequest(AUDIENCE, await resolved(claims, tpp)));
const statement = (claims, rest) =>
  request(async (tpp) => ({ software_statement: await tpp.statement(await resolved(claims, tpp)), ...rest }));
const header = (fields) => body(async (tpp) => tpp.sign(await validClaims(tpp), resolved(fields, tpp)));
const caller = (make, claims) => async (tpp) => ({
  tpp: await make(tpp),
  body: await tpp.registrationRequest(AUDIENCE, claims),
});
const certificate = (order, claims) => caller(async (tpp) => withCertificate(tpp, await resolved(order, tpp)), claims);
const underCa = (order) =>
  certificate(async () => {
    const ca = await issue({ subject: 'CN=Intermediate', kind: 'ca', issuer: sandbox.root, ...order });
    return { issuer: ca, chain: [ca] };
  });
const resigned = (signer, fields) =>
  request(async (tpp) => ({ software_statement: await sign(signer, claimsOf(await tpp.statement()), fields) }));
const handSigned = (fields, signature) =>
  body(async (tpp) => {
    const input = `${encode({ kid: tpp.signing.kid, alg: 'PS256', ...fields })}.${encode(await validClaims(tpp))}`;
    return `${input}.${signature(Buffer.from(input)).toString('base64url')}`;
  });
const pss = (saltLength) => (input) =>
  cryptoSign('sha256', input, { key: rsaKey, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength });
const nested = (depth) => (depth ? [nested(depth - 1)] : 1);
const listedUri = (uri) => statement({ software_redirect_uris: [uri] }, { redirect_uris: [uri] });

const group = (check, status, error, rows) =>
  rows.map(([name, says, make, options]) => ({ check, status, error, name, says, make, options }));

export const REFUSALS = [
  ...group('certificate', 401, 'invalid_client', [
    ['no certificate', 'No client certificate', caller((tpp) => using(tpp, {}))],
    ['an expired certificate', 'expired at', certificate({ notBefore: daysFromNow(-9), notAfter: daysFromNow(-1) })],
    ['a certificate from the future', 'not valid until', certificate({ notBefore: daysFromNow(1) })],
    ['a self-signed certificate', 'does not chain', certificate({ issuer: undefined })],
    ['a signing certificate', 'signing certificate', certificate({ kind: 'signing' })],
    [
      'a key usage without signing',
      'key usage',
      certificate({ extensions: [new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyAgreement, true)] }),
    ],
    [
      'a CA certificate',
      'is a CA certificate',
      certificate({ extensions: [new x509.BasicConstraintsExtension(true)] }),
    ],
    [
      'an unknown critical extension',
      '1.2.3.4',
      certificate({ extensions: [new x509.Extension('1.2.3.4', true, new Uint8Array([5, 0]))] }),
    ],
    ...Object.entries({
      'an extension twice': [
        ['2.5.29.19', '3000'],
        ['2.5.29.19', '30030101ff'],
      ],
      'a damaged extended key usage': [['2.5.29.37', '0500']],
      'damaged responder addresses': [['1.3.6.1.5.5.7.1.1', '30020500']],
      'CRL points that are no list': [['2.5.29.31', '0500']],
      'a damaged CRL point': [['2.5.29.31', '30020500']],
    }).map(([name, all]) => [
      `a certificate with ${name}`,
      'cannot be read',
      certificate({ extensions: all.map(([id, hex]) => new x509.Extension(id, false, Buffer.from(hex, 'hex'))) }),
    ]),
    [
      'a key under 2048 bits',
      'weaker than',
      certificate(() => ({ key: generateKeyPairSync('rsa', { modulusLength: 2040 }).privateKey })),
    ],
    [
      "a CA with a trusted CA's name and another key",
      'does not chain',
      underCa({ subject: sandbox.ca.name.toJSON(), issuer: undefined }),
    ],
    ['an expired intermediate', 'expired at', underCa({ notBefore: daysFromNow(-9), notAfter: daysFromNow(-1) })],
    ['an issuer that is no CA', 'is not a CA', underCa({ extensions: [new x509.BasicConstraintsExtension(false)] })],
    [
      'an issuer that may not sign certificates',
      'excludes signing',
      certificate({ issuer: crlSigner }),
      { trustAnchors: [crlSigner.cert] },
    ],
    [
      'an issuer for servers alone',
      'may not issue',
      underCa({ extensions: [new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth])] }),
    ],
    [
      'an issuer with name constraints',
      '2.5.29.30',
      underCa({ extensions: [new x509.Extension('2.5.29.30', false, new Uint8Array([48, 0]))] }),
    ],
    [
      'a chain past a path length',
      'path length of 0',
      certificate(async () => {
        const extensions = [new x509.BasicConstraintsExtension(true, 0, true)];
        const upper = await issue({ subject: 'CN=Upper', kind: 'ca', issuer: sandbox.root, extensions });
        const lower = await issue({ subject: 'CN=Lower', kind: 'ca', issuer: upper });
        return { issuer: lower, chain: [lower, upper] };
      }),
    ],
    [
      'a chain of nine',
      'too long',
      certificate(async () => {
        const chain = [];
        for (let i = 0; i < 8; i++)
          chain.unshift(await issue({ subject: `CN=CA ${i}`, kind: 'ca', issuer: chain[0] ?? sandbox.root }));
        return { issuer: chain[0], chain };
      }),
    ],
  ]),

  ...group('body', 413, 'invalid_client_metadata', [
    ['a body over 64 KiB', '64 KiB', request({ padding: 'x'.repeat(50_000) })],
  ]),
  ...group('body', 400, 'invalid_client_metadata', [
    ['an empty body', 'empty', body('')],
    ['unsigned JSON', 'unsigned JSON', body(async (tpp) => JSON.stringify(await validClaims(tpp)))],
    ['broken JSON', 'not valid JSON', body('{"a":'), { plainJson: true }],
    ['text', 'three parts', body('hello')],
    ['a JWE', 'encrypted', body('a.b.c.d.e')],
    ['padded base64', 'base64url', body('e30=.e30=.AA==')],
    ['a payload that is a list', 'payload is not a JSON object', body(`${encode({})}.${encode([])}.AA`)],
    ['deep nesting', 'nested', request({ extra: nested(30) })],
    ['a very long list', '500 members', request({ extra: Array(501).fill(0) })],
  ]),

  ...group('issuer', 400, 'unapproved_software_statement', [
    ['an unknown directory', "'Other Ltd'; this bank accepts 'OpenBanking Ltd'", statement({ iss: 'Other Ltd' })],
    ['a statement with no issuer', 'iss is missing', statement({ iss: undefined })],
  ]),

  ...group('statement', 400, 'invalid_software_statement', [
    ['no statement', 'software_statement is missing', request({ software_statement: undefined })],
    ['a statement that is an object', 'an object', request({ software_statement: { iss: 'x' } })],
    ['a statement that is no JWS', 'not a compact JWS', request({ software_statement: 'abc' })],
    [
      "a statement signed by another key under the directory's kid",
      'not signed by',
      resigned({ ...sandbox.signer, key: otherRsaKey }),
    ],
    ['a statement with an unknown kid', "kid 'old'", resigned({ ...sandbox.signer, kid: 'old' })],
    ['an RS256 statement', "alg 'RS256'", resigned(sandbox.signer, { alg: 'RS256' })],
    [
      'an unsigned statement',
      "alg 'none'",
      request(async (tpp) => ({
        software_statement: `${encode({ alg: 'none' })}.${(await tpp.statement()).split('.')[1]}.`,
      })),
    ],
    ['an expired statement', 'expired', statement(() => ({ exp: now() - 60 }))],
    ['a statement from the future', 'in the future', statement(() => ({ iat: now() + 600 }))],
    ['a statement with no iat', 'iat is missing', statement({ iat: undefined })],
    [
      'a statement past the maximum age',
      'too old',
      statement(() => ({ iat: now() - 2 * DAY })),
      { statementMaxAge: DAY },
    ],
    [
      'a statement for production',
      "software_environment is 'production'",
      statement({ software_environment: 'production' }),
    ],
    [
      'a statement with no environment',
      'software_environment is missing',
      statement({ software_environment: undefined }),
    ],
    [
      'a sandbox statement at a production bank',
      "accepts statements for 'production'",
      request(),
      { directories: [{ ...sandbox.directory.options.directories[0], environment: 'production' }] },
    ],
    [
      'a sandbox statement that claims production, where both are taken',
      'not signed by',
      statement({ software_environment: 'production' }),
      {
        allowSandboxBesideProduction: true,
        directories: [
          ...sandbox.directory.options.directories,
          {
            issuer: 'OpenBanking Ltd',
            environment: 'production',
            jwks: { keys: [createPublicKey(otherRsaKey).export({ format: 'jwk' })] },
          },
        ],
      },
    ],
    ['no software id', 'software_id is missing', statement({ software_id: undefined })],
    ['a software id with a line break', 'software_id', statement({ software_id: 'a\nb' })],
    ['no organisation id', 'org_id is missing', statement({ org_id: undefined })],
    [
      'an http keystore',
      'https URL',
      statement((tpp) => ({ software_jwks_endpoint: tpp.keystoreUrl.replace('https', 'http') })),
    ],
    ['roles that are no list', 'software_roles', statement({ software_roles: 'AISP' })],
    [
      'a missing required attribute',
      'software_tos_uri is missing',
      statement({ software_tos_uri: null }),
      { attributes: [{ name: 'software_tos_uri', required: true }] },
    ],
  ]),

  ...group('approval', 400, 'unapproved_software_statement', [
    ['a withdrawn organisation', "org_status is 'Withdrawn'", statement({ org_status: 'Withdrawn' })],
    [
      'a revoked licence',
      "status is 'Revoked'",
      statement({ organisation_competent_authority_claims: { status: 'Revoked' } }),
    ],
    ['no role with a scope', /'ASPSP'.*'AISP'.*'PISP'.*'CBPII'/, statement({ software_roles: ['ASPSP'] })],
    ['a role named like an object member', "['constructor']", statement({ software_roles: ['constructor'] })],
    [
      'a certificate with none of the roles',
      "PSD2 roles are ['CBPII']",
      certificate({ extensions: [psd2Roles('PSP_IC')] }),
    ],
  ]),

  ...group('listing', 401, 'invalid_client', [
    ["another TPP's statement", 'not listed', caller(() => enrol())],
    ['an unlisted certificate', 'not listed', certificate({ listed: false })],
    [
      'a certificate listed for signing',
      'listed as a signing certificate',
      caller(async (tpp) => {
        const other = await withCertificate(tpp, { listed: false });
        tpp.keystore.keys.push(keystoreEntry(other.transport, 'sig'));
        return other;
      }),
    ],
  ]),
  ...group('listing', 400, 'invalid_software_statement', [
    ['a keystore that answers 404', '404', statement((tpp) => ({ software_jwks_endpoint: `${tpp.keystoreUrl}.gone` }))],
  ]),

  ...group('signature', 400, 'invalid_client_metadata', [
    [
      'another key under the right kid',
      'does not verify',
      body(async (tpp) => sign({ ...tpp.signing, key: otherRsaKey }, await validClaims(tpp))),
    ],
    ...['', 'AQ', 'ＡＱＡＢ'].map((e) => [
      `a keystore key with the exponent '${e}'`,
      'keystore: nothing',
      request((tpp) => {
        tpp.keystore.keys[0].e = e;
      }),
    ]),
    ['an unknown kid', "kid is 'nope'", header({ kid: 'nope' })],
    ['no kid', 'kid is missing', header({ kid: undefined })],
    ['RS256', "alg 'RS256'; this bank accepts 'PS256' or 'ES256'", header({ alg: 'RS256' })],
    ['alg none', "alg 'none'", handSigned({ alg: 'none' }, () => Buffer.alloc(0))],
    ['HS256', "alg 'HS256'", handSigned({ alg: 'HS256' }, () => Buffer.alloc(32))],
    [
      'ES256 claimed for an RSA key',
      'does not verify',
      handSigned({ alg: 'ES256' }, (input) => cryptoSign('sha256', input, rsaKey)),
    ],
    ['a critical header', 'crit', handSigned({ crit: ['exp'], exp: 1 }, pss(32))],
    ['the wrong salt length', 'salt of exactly 32', handSigned({}, pss(64))],
    [
      'an ES256 signature in DER',
      'not DER',
      async (tpp) => {
        const { signing } = await withSigningKey(tpp, bankEcKey);
        return handSigned({ alg: 'ES256', kid: signing.kid }, (input) => cryptoSign('sha256', input, bankEcKey))(tpp);
      },
    ],
    [
      'the transport key',
      'is a transport key',
      body(async (tpp) => {
        const { transport } = await withCertificate(tpp);
        return sign(
          { alg: 'ES256', kid: tpp.keystore.keys.at(-1).kid, key: transport.privateKey },
          await validClaims(tpp),
        );
      }),
    ],
    [
      'a key carried in the header',
      'does not verify',
      body(async (tpp) =>
        sign({ ...tpp.signing, key: otherRsaKey }, await validClaims(tpp), {
          jwk: createPublicKey(otherRsaKey).export({ format: 'jwk' }),
        }),
      ),
    ],
    [
      'a keystore named in the header',
      'must name a signing key',
      body(async (tpp) => {
        const other = await enrol();
        return other.sign(await validClaims(tpp), { jku: other.keystoreUrl });
      }),
    ],
  ]),

  ...group('claims', 400, 'invalid_client_metadata', [
    ['a wrong iss', "iss is 'someone'", request({ iss: 'someone' })],
    ['the organisation id as iss', 'the organisation id', request((tpp) => ({ iss: tpp.orgId }))],
    ['no iss', 'iss is missing', request({ iss: undefined })],
    ['another bank as aud', AUDIENCE, request({ aud: 'other-bank' })],
    ['other banks as aud', "['a', 'b']", request({ aud: ['a', 'b'] })],
    ['no aud', 'aud is missing', request({ aud: undefined })],
    ['an expired request', 'expired', request(() => ({ exp: now() - 45 }))],
    ['no exp', 'exp is missing', request({ exp: undefined })],
    ['exp in milliseconds', /exp .* milliseconds/, request(() => ({ exp: Date.now() + 60_000 }))],
    ['iat in milliseconds', /iat .* milliseconds/, request(() => ({ iat: Date.now() }))],
    ['iat as text', 'number of seconds', request(() => ({ iat: String(now()) }))],
    ['no iat', 'iat is missing', request({ iat: undefined })],
    ['iat over a day ago', '24 hours', request(() => ({ iat: now() - DAY - 60 }))],
    ['iat in the future', 'in the future', request(() => ({ iat: now() + 90 }))],
    ['nbf in the future', 'nbf', request(() => ({ nbf: now() + 90 }))],
    ['no jti', 'jti is missing', request({ jti: undefined })],
    ['an empty jti', 'jti', request({ jti: '' })],
    ['a numeric jti', 'jti is 7', request({ jti: 7 })],
  ]),

  ...group('metadata', 400, 'invalid_redirect_uri', [
    [
      'a redirect URI outside the statement',
      'not in the software statement',
      request({ redirect_uris: ['https://tpp.example/callback/'] }),
    ],
    ['redirect URIs as a string', 'list of strings', request({ redirect_uris: 'https://tpp.example/callback' })],
    ['no redirect URIs', 'needs an https URL', request({ redirect_uris: [] })],
    [
      'a statement with no usable redirect URI',
      'needs an https URL',
      statement({ software_redirect_uris: ['https://localhost'] }),
    ],
    ['an http redirect URI', 'not an https URL', listedUri('http://tpp.example/cb')],
    ['a redirect URI with a fragment', 'has a fragment', listedUri('https://tpp.example/cb#')],
    ['a redirect URI over 256 characters', 'longer than 256', listedUri(`https://tpp.example/${'a'.repeat(237)}`)],
    ...[
      'localhost',
      'LOCALHOST.:8443',
      'app.localhost',
      '127.0.0.2',
      '2130706433',
      '[::1]',
      '[::ffff:127.0.0.1]',
      '0.0.0.0',
    ].map((host) => [`a redirect URI on ${host}`, 'loopback', listedUri(`https://${host}/cb`)]),
  ]),
  ...group('metadata', 400, 'invalid_client_metadata', [
    [
      'no authentication method',
      'token_endpoint_auth_method is missing',
      request({ token_endpoint_auth_method: undefined }),
    ],
    [
      'the method none',
      "'none'; this bank accepts 'private_key_jwt' or 'tls_client_auth'",
      request({ token_endpoint_auth_method: 'none' }),
    ],
    ['a secret method', 'client_secret_basic', request({ token_endpoint_auth_method: 'client_secret_basic' })],
    ['RS256 for assertions', 'token_endpoint_auth_signing_alg', request({ token_endpoint_auth_signing_alg: 'RS256' })],
    [
      'tls_client_auth with no subject',
      'tls_client_auth_subject_dn is missing',
      request({ token_endpoint_auth_method: 'tls_client_auth' }),
    ],
    ...[
      ['another subject', /'CN=other,C=GB' does not match.*subject is 'CN=0015/, () => 'CN=other,C=GB'],
      ['a subject with an attribute too many', 'does not match', (subject) => `${subject},OU=x`],
      ['a subject with no CN', 'lacks the CN', () => 'O=Example Ltd,C=GB'],
      ['a subject that is no name', 'type=value', () => 'Example Ltd'],
      ['a subject with an unknown attribute', "'colour' is unknown", (subject) => `${subject},colour=red`],
      ['a subject over 512 characters', 'longer than 512', (subject) => subject + ',C=GB'.repeat(100)],
    ].map(([name, says, make]) => [
      name,
      says,
      request((tpp) => ({ ...byTls(tpp), tls_client_auth_subject_dn: make(tpp.transport.subject) })),
    ]),
    [
      'the subject of another listed certificate',
      'does not match',
      request(async (tpp) => {
        await withCertificate(tpp);
        return { ...byTls(tpp), tls_client_auth_subject_dn: 'CN=other' };
      }),
    ],
    ['no grant types', 'grant_types is missing', request({ grant_types: undefined })],
    ['an empty list of grant types', 'grant_types is []', request({ grant_types: [] })],
    ['grant types as a string', 'list of strings', request({ grant_types: 'client_credentials' })],
    ['the implicit grant', "grant_types has 'implicit'", request({ grant_types: ['authorization_code', 'implicit'] })],
    ['CIBA in v3.2', 'grant_types has', request({ grant_types: ['urn:openid:params:grant-type:ciba'] })],
    [
      'jwt-bearer in v3.3',
      'grant_types has',
      request({ grant_types: ['urn:ietf:params:oauth:grant-type:jwt-bearer'] }),
      { version: '3.3' },
    ],
    [
      'a CIBA claim without the grant',
      'both or neither',
      request({ backchannel_token_delivery_mode: 'poll' }),
      { version: '3.3' },
    ],
    ['implicit response types', "response_types has 'id_token'", request({ response_types: ['id_token', 'token'] })],
    ['the hybrid flow as two response types', "['code id_token']", request({ response_types: ['code', 'id_token'] })],
    [
      'response types without the code grant',
      'both or neither',
      request({ grant_types: ['client_credentials'], response_types: ['code'] }),
    ],

    ['a scope beyond the roles', "scope has 'fundsconfirmations'", request({ scope: 'openid fundsconfirmations' })],
    ['a scope of no role', "scope has 'admin'", request({ scope: ['admin'] })],
    ['a scope that is a number', 'scope is 7', request({ scope: 7 })],
    [
      "a scope beyond the certificate's roles",
      "PSD2 roles ['AISP']",
      certificate({ extensions: [psd2Roles('PSP_AI')] }, { scope: 'payments' }),
    ],
    ['another software id', "software_id is 'other'", request({ software_id: 'other' })],
    ['a mobile app', "application_type is 'mobile'", request({ application_type: 'mobile' })],
    ['native in v3.2', "'web' or 'mobile'", request({ application_type: 'native' }), { allowMobileApps: true }],
    [
      'mobile in v3.4',
      "'web' or 'native'",
      request({ application_type: 'mobile' }),
      { allowMobileApps: true, version: '3.4' },
    ],
    [
      'no ID token algorithm',
      'id_token_signed_response_alg is missing',
      request({ id_token_signed_response_alg: undefined }),
    ],
    ['RS256 ID tokens', "id_token_signed_response_alg is 'RS256'", request({ id_token_signed_response_alg: 'RS256' })],
    [
      'no request object algorithm',
      'request_object_signing_alg is missing',
      request({ request_object_signing_alg: null }),
    ],
    [
      'unsigned request objects',
      "request_object_signing_alg is 'none'",
      request({ request_object_signing_alg: 'none' }),
    ],
  ]),
];
