import { expect } from 'chai';
import { AUDIENCE, directory, enrol } from './world.js';

export const REDIRECT_URI = 'https://tpp.example/callback';

export async function send(caller, url, init) {
  const response = await caller.fetch(url, { redirect: 'manual', ...init });
  const text = await response.text();
  const isJson = text && response.headers.get('content-type')?.includes('json');
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

export function expectStatus(response, status) {
  expect(response.status, response.text).to.equal(status);
  return response.body;
}

export function expectRefusal(response, status, error, says) {
  expectStatus(response, status);
  expect(response.body.error, response.text).to.equal(error);
  expect(response.body.error_description).to.have.length.within(1, 500);
  if (says) expect(response.body.error_description).to[says instanceof RegExp ? 'match' : 'include'](says);
}

export const byTls = (tpp) => ({
  token_endpoint_auth_method: 'tls_client_auth',
  tls_client_auth_subject_dn: tpp.transport.subject,
});

/** A TPP's calls to the bank at `base`. */
export function callsTo(base, { issuer = base, path = '/open-banking/v3.2/register' } = {}) {
  const url = base + path;
  const calls = {
    url,
    issuer,
    discovery: async () => (await send(directory, `${base}/.well-known/openid-configuration`)).body,
    post: (tpp, body, headers) =>
      send(tpp, url, {
        method: 'POST',
        body,
        duplex: 'half',
        headers: { 'content-type': 'application/jose', ...headers },
      }),
    register: async (tpp, claims) => calls.post(tpp, await tpp.registrationRequest(AUDIENCE, claims)),
    manage: (tpp, method, clientId, token, body) =>
      send(tpp, `${url}/${clientId}`, {
        method,
        body,
        headers: { authorization: `Bearer ${token}`, ...(body && { 'content-type': 'application/jose' }) },
      }),

    /** Posts a form to an endpoint, authenticated as the client registered. */
    async form(tpp, client, endpoint, params) {
      const { client_id, client_secret, token_endpoint_auth_method: method = 'client_secret_basic' } = client;
      const headers = {};
      const auth = { client_id };
      if (method === 'client_secret_basic') headers.authorization = `Basic ${btoa(`${client_id}:${client_secret}`)}`;
      if (method === 'client_secret_post') auth.client_secret = client_secret;
      if (method.endsWith('_jwt'))
        auth.client_assertion_type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
      if (method === 'private_key_jwt') auth.client_assertion = await tpp.clientAssertion(client_id, issuer);
      return send(tpp, base + endpoint, { method: 'POST', headers, body: new URLSearchParams({ ...auth, ...params }) });
    },
    token: (tpp, client, params) => calls.form(tpp, client, '/token', { grant_type: 'client_credentials', ...params }),

    /** Registers a client, takes a token, and gives that client's calls. */
    async onboard(claims, given) {
      const tpp = given ?? (await enrol());
      const client = expectStatus(await calls.register(tpp, typeof claims === 'function' ? claims(tpp) : claims), 201);
      const token = expectStatus(await calls.token(tpp, client), 200).access_token;
      const id = client.client_id;
      return {
        tpp,
        client,
        id,
        token,
        takeToken: (params) => calls.token(tpp, client, params),
        read: () => calls.manage(tpp, 'GET', id, token),
        update: async (changes) =>
          calls.manage(tpp, 'PUT', id, token, await tpp.registrationRequest(AUDIENCE, changes)),
        remove: () => calls.manage(tpp, 'DELETE', id, token),
      };
    },

    /** Follows an authorization request as a browser would, and gives what reaches the redirect URI. */
    async browse(query, cookies = new Map()) {
      let location = `${base}/auth?${new URLSearchParams(query)}`;
      while (location.startsWith(base)) {
        const response = await send(directory, location, { headers: { cookie: [...cookies.values()].join('; ') } });
        for (const [pair] of response.headers.getSetCookie().map((cookie) => cookie.split(';')))
          cookies.set(pair.split('=')[0], pair);
        if (!response.headers.has('location')) return { status: response.status, ...response.body };
        location = new URL(response.headers.get('location'), location).href;
      }
      const { search, hash } = new URL(location);
      return Object.fromEntries(new URLSearchParams(hash.slice(1) || search));
    },

    requestObject({ tpp, id }, claims) {
      const now = Math.floor(Date.now() / 1000);
      const request = {
        client_id: id,
        response_type: 'code id_token',
        scope: 'openid accounts',
        redirect_uri: REDIRECT_URI,
      };
      return tpp.sign({
        ...request,
        iss: id,
        aud: issuer,
        nonce: 'n-0',
        state: 's-0',
        nbf: now,
        exp: now + 300,
        ...claims,
      });
    },

    /** The hybrid flow with a signed request object, up to the code. */
    async authorize(app, claims) {
      const request = await calls.requestObject(app, claims);
      return calls.browse({ client_id: app.id, response_type: 'code id_token', scope: 'openid', request });
    },
    redeem: (app, code) => app.takeToken({ grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }),
    refresh: (app, token) => app.takeToken({ grant_type: 'refresh_token', refresh_token: token }),
    userTokens: async (app, claims) =>
      expectStatus(await calls.redeem(app, (await calls.authorize(app, claims)).code), 200),
    userinfo: (tpp, token) => send(tpp, `${base}/me`, { headers: { authorization: `Bearer ${token}` } }),
    /** As the bank's resource server, or as the `owner`, who alone is told of a TPP's refresh token. */
    introspect: async (token, owner = { tpp: directory, client: RESOURCE_SERVER }) =>
      (await calls.form(owner.tpp, owner.client, '/token/introspection', { token })).body,
  };
  return calls;
}

/** A static client of the host. */
export const RESOURCE_SERVER = {
  client_id: 'resource-server',
  client_secret: 'throwaway',
  grant_types: ['client_credentials'],
  response_types: [],
  redirect_uris: [],
};
