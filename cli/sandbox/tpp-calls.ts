import { randomUUID } from 'node:crypto';
import type { SandboxTpp } from '../../src/testing/index.ts';
import { REDIRECT_URIS } from '../../src/testing/sample-statement.ts';
import { isObject, type JsonObject } from '../../src/text.ts';
import { epoch } from '../../src/time.ts';
import { ACCOUNTS_PATH, CONSENTS_PATH } from './bank/accounts-api.ts';
import { ACRS } from './bank/sample-data.ts';
import { AUDIENCE } from './bank/server.ts';

export const [REDIRECT_URI] = REDIRECT_URIS;

/** A TPP's calls to a bank. Each throws on any status but the expected one. */
export interface TppCalls {
  readonly registrationEndpoint: string;
  readonly tokenEndpoint: string;
  register(claims?: JsonObject): Promise<JsonObject>;
  token(client: JsonObject, scope?: string): Promise<JsonObject>;
  manage(
    method: string,
    client: JsonObject,
    token: JsonObject,
    status: number,
    claims?: JsonObject,
  ): Promise<JsonObject>;
  /** Gives the id of a new consent. */
  consent(token: JsonObject): Promise<string>;
  manageConsent(method: string, token: JsonObject, consentId: string, status: number): Promise<JsonObject>;
  /** Where to send the customer to approve it. */
  authorisationUrl(client: JsonObject, consentId: string): Promise<URL>;
  redeem(client: JsonObject, code: string): Promise<JsonObject>;
  refresh(client: JsonObject, token: JsonObject, status: number): Promise<JsonObject>;
  accounts(token: JsonObject, status: number): Promise<JsonObject>;
}

function bearer(token: JsonObject): { authorization: string } {
  return { authorization: `Bearer ${token.access_token}` };
}

export async function discover(tpp: SandboxTpp, issuer: string): Promise<TppCalls> {
  async function call(url: string, status: number, init?: RequestInit): Promise<JsonObject> {
    const response = await tpp.fetch(url, init);
    const text = await response.text();
    // The API's refusals have no body.
    const challenge = response.headers.get('www-authenticate') ?? '';
    if (response.status !== status) throw new Error(`expected ${status}, got ${response.status} ${text || challenge}`);
    const body: unknown = text ? JSON.parse(text) : { error: /error="(.*?)"/.exec(challenge)?.[1] };
    return isObject(body) ? body : {};
  }

  const metadata = await call(`${issuer}/.well-known/openid-configuration`, 200);
  const registrationEndpoint = String(metadata.registration_endpoint);
  const tokenEndpoint = String(metadata.token_endpoint);
  const jose = { 'content-type': 'application/jose' };

  async function grant(client: JsonObject, fields: Record<string, string>, status = 200): Promise<JsonObject> {
    const body = new URLSearchParams({ ...fields, client_id: String(client.client_id) });
    if (client.token_endpoint_auth_method === 'private_key_jwt') {
      body.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
      body.set('client_assertion', await tpp.clientAssertion(String(client.client_id), issuer));
    }
    return call(tokenEndpoint, status, { method: 'POST', body });
  }

  async function authorisationUrl(client: JsonObject, consentId: string): Promise<URL> {
    const query = { client_id: String(client.client_id), response_type: 'code id_token', scope: 'openid accounts' };
    const request = await tpp.sign({
      ...query,
      iss: client.client_id,
      aud: issuer,
      nbf: epoch(),
      exp: epoch() + 600,
      redirect_uri: REDIRECT_URI,
      state: randomUUID(),
      nonce: randomUUID(),
      claims: {
        id_token: {
          openbanking_intent_id: { value: consentId, essential: true },
          acr: { values: ACRS, essential: true },
        },
      },
    });
    return new URL(`${metadata.authorization_endpoint}?${new URLSearchParams({ ...query, request })}`);
  }

  return {
    registrationEndpoint,
    tokenEndpoint,
    register: async (claims) =>
      call(registrationEndpoint, 201, {
        method: 'POST',
        headers: jose,
        body: await tpp.registrationRequest(AUDIENCE, claims),
      }),
    token: (client, scope = '') => grant(client, { grant_type: 'client_credentials', scope }),
    manage: async (method, client, token, status, claims) =>
      call(`${registrationEndpoint}/${client.client_id}`, status, {
        method,
        headers: { ...bearer(token), ...(claims && jose) },
        body: claims && (await tpp.registrationRequest(AUDIENCE, claims)),
      }),
    async consent(token) {
      const { Data } = await call(issuer + CONSENTS_PATH, 201, { method: 'POST', headers: bearer(token) });
      return String(isObject(Data) && Data.ConsentId);
    },
    manageConsent: (method, token, consentId, status) =>
      call(`${issuer}${CONSENTS_PATH}/${consentId}`, status, { method, headers: bearer(token) }),
    authorisationUrl,
    redeem: (client, code) => grant(client, { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }),
    refresh: (client, token, status) =>
      grant(client, { grant_type: 'refresh_token', refresh_token: String(token.refresh_token) }, status),
    accounts: (token, status) => call(issuer + ACCOUNTS_PATH, status, { headers: bearer(token) }),
  };
}
