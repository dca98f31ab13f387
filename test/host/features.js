import { createPublicKey, randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { SignJWT } from 'jose';
import { interactionPolicy } from 'oidc-provider';
import { expectRefusal, expectStatus, REDIRECT_URI, send } from '../support/calls.js';
import { CIBA_FEATURE } from '../support/provider.js';
import { bankEcKey, directory, using } from '../support/world.js';

// The provider's own list, which it does not export.
export const { defaults } = await import(new URL('helpers/defaults.js', import.meta.resolve('oidc-provider')));

const yes = () => true;
const SECRET = Buffer.alloc(32, 1);
const API = 'https://api.bank.example';
const RAR_HOOKS = ['GrantSource', 'AccessToken', 'Introspection'].map((name) => `authorizationDetailsFor${name}`);
const OLDER_RAR_HOOKS = [
  'AuthorizationCode',
  'BackchannelResponse',
  'CodeResponse',
  'IntrospectionResponse',
  'RefreshTokenResponse',
].map((name) => `rarFor${name}`);

/**
 * Every feature of the provider. `on` is its most lenient form, and `options` names those of its options that `on` does
 * not. Each must pass the trial in `features.test.js`, and `also` tries what only that feature offers a TPP.
 */
export const FEATURES = {
  attestClientAuth: {
    on: { additionalSecuritySignal: 'optional', challengeSecret: SECRET, assertAttestationJwtAndPop() {} },
    options: ['getAttestationSignaturePublicKey'],
    config: { clientAuthMethods: ['attest_jwt_client_auth', 'client_secret_basic', 'private_key_jwt'] },
    beside: { dPoP: { nonceSecret: SECRET } },
    also: refusesMethod('attest_jwt_client_auth'),
  },
  backchannelLogout: { on: {} },
  ciba: { on: CIBA_FEATURE, options: ['processLoginHintToken'] },
  claimsParameter: { on: { assertClaimsParameter() {} } },
  clientCredentials: { on: {} },
  clientIdMetadataDocument: {
    on: { allowFetch: yes, allowClient: yes },
    options: ['cacheDuration'],
    stopsStartUp: true,
  },
  deviceFlow: {
    on: {},
    options: ['charset', 'mask', 'deviceInfo', 'userCodeInputSource', 'userCodeConfirmSource', 'successSource'],
    also: refusesGrant('urn:ietf:params:oauth:grant-type:device_code'),
  },
  // Its pages stand where the host's would, and lead to the same `resume`, which is checked.
  devInteractions: { on: {} },
  dPoP: {
    on: { allowReplay: true, requireNonce: () => false },
    options: ['nonceSecret'],
    async also({ bank, app }) {
      const dpop = await new SignJWT({ htm: 'POST', htu: `${bank.issuer}/token`, jti: randomUUID() })
        .setProtectedHeader({
          alg: 'ES256',
          typ: 'dpop+jwt',
          jwk: createPublicKey(bankEcKey).export({ format: 'jwk' }),
        })
        .setIssuedAt()
        .sign(bankEcKey);
      const proving = { ...app.tpp, fetch: (url, init) => app.tpp.fetch(url, { ...init, headers: { dpop } }) };
      expectRefusal(await bank.token(proving, app.client), 400, 'invalid_request', 'proof-of-possession');
    },
  },
  encryption: { on: {} },
  externalSigningSupport: { on: {} },
  fapi: { on: { profile: (_ctx, client) => (client?.software_id ? '1.0 Final' : undefined) } },
  introspection: { on: { allowedPolicy: yes }, options: ['resolveResourceIndicator'] },
  jwtIntrospection: { on: {} },
  jwtResponseModes: { on: {} },
  jwtUserinfo: { on: {} },
  mTLS: {
    on: {
      certificateBoundAccessTokens: false,
      selfSignedTlsClientAuth: true,
      tlsClientAuth: true,
      getCertificate: () => directory.tls.cert,
      certificateAuthorized: yes,
      certificateSubjectMatches: yes,
    },
    also: refusesMethod('self_signed_tls_client_auth'),
  },
  openid4vci: {
    on: {
      nonceSecret: SECRET,
      preAuthorizedCodeGrant: true,
      credentialConfigurationsSupported: { card: { format: 'jwt_vc_json', scope: 'card' } },
      credentialConfigurationPolicy: yes,
    },
    options: [
      'credentialEndpointExpectedAudience',
      'credentialRequestEncryption',
      'credentialResponseEncryption',
      'getKeyAttestationSignaturePublicKey',
      'issueCredential',
      'metadata',
    ],
    async also(trial) {
      await refusesGrant('urn:ietf:params:oauth:grant-type:pre-authorized_code')(trial);
      const headers = { authorization: `Bearer ${trial.tokens.access_token}`, 'content-type': 'application/json' };
      const caller = using(trial.app.tpp, {});
      expectStatus(await send(caller, `${trial.bank.issuer}/credential`, { method: 'POST', headers, body: '{}' }), 401);
    },
  },
  pushedAuthorizationRequests: {
    on: { allowUnregisteredRedirectUris: true, requirePushedAuthorizationRequests: false },
    async also({ bank, app }) {
      const request = await bank.requestObject(app, { redirect_uri: 'https://elsewhere.example/' });
      expectRefusal(
        await bank.form(app.tpp, app.client, '/request', { request }),
        400,
        'invalid_request',
        'redirect_uri',
      );
    },
  },
  registration: {
    on: { initialAccessToken: true, policies: { any() {} }, issueRegistrationAccessToken: true },
    options: ['idFactory', 'secretFactory'],
    async also({ bank, app }) {
      const body = JSON.stringify({ redirect_uris: [REDIRECT_URI] });
      const headers = { 'content-type': 'application/json' };
      expectRefusal(await bank.post(app.tpp, body, headers), 400, 'invalid_client_metadata', 'unsigned JSON');
    },
  },
  registrationManagement: {
    on: { rotateRegistrationAccessToken: false },
    beside: { registration: { enabled: true } },
    async also({ bank, app }) {
      const token = await new bank.provider.RegistrationAccessToken({ clientId: app.id }).save();
      expectRefusal(await bank.manage(app.tpp, 'DELETE', app.id, token), 401, 'invalid_token');
    },
  },
  requestObjects: { on: { requireSignedRequestObject: false, assertJwtClaimsAndHeader() {} } },
  resourceIndicators: {
    on: {
      defaultResource: (_ctx, client) => (client.software_id ? API : undefined),
      useGrantedResource: yes,
      getResourceServerInfo: () => ({
        scope: 'accounts ledger',
        accessTokenFormat: 'jwt',
        jwt: { sign: { alg: 'PS256' } },
      }),
    },
    async also({ app }) {
      expect(expectStatus(await app.takeToken({ scope: 'accounts ledger' }), 200).scope).to.equal('accounts');
    },
  },
  revocation: { on: { allowedPolicy: yes } },
  richAuthorizationRequests: {
    on: {
      types: { payment: { validate() {} } },
      // An older provider calls these for every code, and a newer one refuses them.
      ...(defaults.features.richAuthorizationRequests.rarForAuthorizationCode && {
        rarForAuthorizationCode() {},
        rarForCodeResponse() {},
      }),
    },
    options: [...RAR_HOOKS, ...OLDER_RAR_HOOKS],
    async also({ bank, app }) {
      const answer = await bank.authorize(app, { authorization_details: [{ type: 'payment' }] });
      expect(answer).to.have.property('error').and.not.equal('server_error');
    },
  },
  rpInitiatedLogout: { on: {}, options: ['logoutSource', 'postLogoutSuccessSource'] },
  rpMetadataChoices: { on: {} },
  userinfo: { on: {} },
  // It posts to the redirect URI, which is checked as in any other mode.
  webMessageResponseMode: { on: {} },
};

function refusesMethod(token_endpoint_auth_method) {
  return async ({ bank, app }) =>
    expectRefusal(
      await bank.register(app.tpp, { token_endpoint_auth_method }),
      400,
      'invalid_client_metadata',
      'accepts',
    );
}

function refusesGrant(grant_type) {
  return async ({ bank, app }) => {
    const claims = { grant_types: ['authorization_code', grant_type] };
    expectRefusal(await bank.register(app.tpp, claims), 400, 'invalid_client_metadata', 'accepts');
    expectStatus(await app.takeToken({ grant_type }), 400);
  };
}

/** Every other setting and hook, in groups. `config` is the most lenient form, and `others` names those that it does not set. */
export const SETTINGS = {
  'what a client may be': {
    config: {
      clientAuthMethods: ['none', 'client_secret_basic', 'private_key_jwt', 'tls_client_auth'],
      responseTypes: ['code', 'code id_token', 'code token', 'code id_token token', 'id_token', 'none'],
      clientDefaults: { tls_client_certificate_bound_access_tokens: false },
      enabledJWA: { clientAuthSigningAlgValues: ['HS256', 'RS256', 'PS256'] },
      extraClientMetadata: { properties: ['obie_dcr'], validator() {} },
      scopes: ['openid', 'offline_access', 'ledger'],
      sectorIdentifierUriValidate: () => false,
    },
    others: ['clients'],
    async also(trial) {
      const { bank, app } = trial;
      await refusesMethod('none')(trial);
      for (const claims of [{ response_type: 'code id_token token' }, { scope: 'openid ledger' }])
        expect(await bank.authorize(app, claims)).to.have.property('error');
    },
  },
  'how a request may come': {
    config: {
      acceptQueryParamAccessTokens: true,
      allowOmittingSingleRegisteredRedirectUri: true,
      assertJwtClientAuthClaimsAndHeader() {},
      clientBasedCORS: yes,
      clockTolerance: 3600,
      cookies: { keys: ['throwaway'], long: { sameSite: 'none' } },
      enableHttpPostMethods: true,
      extraParams: { scope() {}, tenant: null },
      pkce: { required: () => false },
    },
    others: ['routes', 'discovery', 'renderError'],
    async also({ bank, app, tokens }) {
      const stranger = using(app.tpp, {});
      expectStatus(await send(stranger, `${bank.issuer}/me?access_token=${tokens.access_token}`), 401);
      expectStatus(await send(app.tpp, `${bank.url}/${app.id}?access_token=${app.token}`), 401);
      await bank.applications.suspend(app.id);
      const body = new URLSearchParams({ client_id: app.id, request: await bank.requestObject(app) });
      expectRefusal(
        await send(directory, `${bank.issuer}/auth`, { method: 'POST', body }),
        400,
        'invalid_client',
        'suspended',
      );
      await bank.applications.resume(app.id);
    },
  },
  "a customer's sign-in": {
    config: {
      acrValues: ['any'],
      claims: { openid: ['sub'], ledger: ['balance'] },
      conformIdTokenClaims: false,
      interactions: { policy: interactionPolicy.base(), url: (_ctx, { uid }) => `/interaction/${uid}` },
      async loadExistingGrant({ oidc: { provider, client, session } }) {
        const grant = new provider.Grant({ clientId: client.clientId, accountId: session.accountId });
        grant.addOIDCScope('openid accounts payments ledger');
        await grant.save();
        return grant;
      },
      subjectTypes: ['pairwise'],
      pairwiseIdentifier: (_ctx, id) => id,
    },
    others: ['findAccount'],
    async also({ tokens }) {
      expect(tokens.scope).to.equal('openid accounts');
    },
  },
  'the making of tokens': {
    config: {
      expiresWithSession: () => false,
      extraTokenClaims: () => ({ software_id: 'forged', cnf: {} }),
      formats: { bitsOfOpaqueRandomness: 128, customizers: { jwt() {} } },
      issueRefreshToken: yes,
      revokeGrantPolicy: () => false,
      rotateRefreshToken: false,
      ttl: { AccessToken: 86_400, ClientCredentials: 86_400 },
    },
    others: ['jwks'],
  },
  'what it reaches outside itself': {
    config: { fetch: directory.fetch, fetchResponseBodyLimits: { jwks_uri: 1 } },
    others: ['adapter'],
  },
};
