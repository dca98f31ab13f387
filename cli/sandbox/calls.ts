import type { SandboxTpp } from '../../src/testing/index.ts';
import { isObject, type JsonObject } from '../../src/text.ts';
import { AUDIENCE } from './bank.ts';

/** A TPP's calls to a bank. Each gives the response body, and throws on any status but the expected one. */
interface Calls {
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
}

export async function discover(tpp: SandboxTpp, issuer: string): Promise<Calls> {
  async function call(url: string, status: number, init?: RequestInit): Promise<JsonObject> {
    const response = await tpp.fetch(url, init);
    const text = await response.text();
    if (response.status !== status) throw new Error(`expected ${status}, got ${response.status} ${text}`);
    const body: unknown = text && JSON.parse(text);
    return isObject(body) ? body : {};
  }

  const metadata = await call(`${issuer}/.well-known/openid-configuration`, 200);
  const registrationEndpoint = String(metadata.registration_endpoint);
  const tokenEndpoint = String(metadata.token_endpoint);
  const jose = { 'content-type': 'application/jose' };
  return {
    registrationEndpoint,
    tokenEndpoint,
    register: async (claims) =>
      call(registrationEndpoint, 201, {
        method: 'POST',
        headers: jose,
        body: await tpp.registrationRequest(AUDIENCE, claims),
      }),
    async token(client, scope = '') {
      const body = new URLSearchParams({
        grant_type: 'client_credentials',
        client_id: String(client.client_id),
        scope,
      });
      if (client.token_endpoint_auth_method === 'private_key_jwt') {
        body.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
        body.set('client_assertion', await tpp.clientAssertion(String(client.client_id), issuer));
      }
      return call(tokenEndpoint, 200, { method: 'POST', body });
    },
    manage: async (method, client, token, status, claims) =>
      call(`${registrationEndpoint}/${client.client_id}`, status, {
        method,
        headers: { authorization: `Bearer ${token.access_token}`, ...(claims && jose) },
        body: claims && (await tpp.registrationRequest(AUDIENCE, claims)),
      }),
  };
}
