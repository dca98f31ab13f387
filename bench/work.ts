import assert from 'node:assert/strict';
import type { SandboxTpp } from '../src/testing/index.ts';
import { type Call, send } from './measure.ts';
import { type Bank, ISSUER } from './rig.ts';

const PATH = '/open-banking/v3.2/register';

/** Few enough clients that the provider's own cache of them always hits. */
export const FEW = 50;

/** A TPP's latest client at one bank, and that client's latest tokens. */
export interface Account {
  readonly tpp: SandboxTpp;
  clientId?: string;
  token?: string;
  refreshToken?: string;
  customerToken?: string;
}

export type Work = (bank: Bank, account: Account) => Promise<Call>;

/** Each bank's accounts, for one list of TPPs. */
export class Crowd {
  readonly #tpps: readonly SandboxTpp[];
  readonly #accounts = new Map<Bank, Account[]>();

  constructor(tpps: readonly SandboxTpp[]) {
    this.#tpps = tpps;
  }

  at(bank: Bank): Account[] {
    const accounts = this.#accounts.get(bank) ?? this.#tpps.map((tpp) => ({ tpp }));
    this.#accounts.set(bank, accounts);
    return accounts;
  }

  /** Prepares `calls` calls, going round the first `callers` accounts. */
  each(work: Work, callers = this.#tpps.length, calls = this.#tpps.length): (bank: Bank) => Promise<Call[]> {
    return (bank) => {
      const accounts = this.at(bank).slice(0, callers);
      return Promise.all(
        Array.from({ length: calls / callers }, () => accounts.map((account) => work(bank, account))).flat(),
      );
    };
  }

  async run(bank: Bank, work: Work, callers = this.#tpps.length): Promise<void> {
    await send(bank, await this.each(work, callers, callers)(bank));
  }
}

export async function registration(bank: Bank, account: Account): Promise<Call> {
  const { tpp } = account;
  const check: Call['check'] = ({ client_id: id, scope }) => {
    assert.equal(scope, 'openid accounts payments');
    account.clientId = String(id);
  };
  const call = { tpp, method: 'POST', path: PATH, status: 201, check };
  if (!bank.isStock)
    return { ...call, headers: { 'content-type': 'application/jose' }, body: await tpp.registrationRequest(ISSUER) };

  // What the plugin hands to the provider for that request.
  const statement = await tpp.statement();
  const stated = JSON.parse(Buffer.from(statement.split('.')[1] ?? '', 'base64url').toString());
  const metadata = {
    redirect_uris: [stated.software_redirect_uris[0]],
    token_endpoint_auth_method: 'private_key_jwt',
    token_endpoint_auth_signing_alg: 'PS256',
    grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
    response_types: ['code id_token'],
    scope: 'openid accounts payments',
    application_type: 'web',
    id_token_signed_response_alg: 'PS256',
    request_object_signing_alg: 'PS256',
    jwks_uri: stated.software_jwks_endpoint,
    software_id: tpp.softwareId,
    software_statement: statement,
    client_name: tpp.softwareId,
    client_uri: stated.software_client_uri,
    logo_uri: stated.software_logo_uri,
    policy_uri: stated.software_policy_uri,
    tos_uri: stated.software_tos_uri,
    tls_client_certificate_bound_access_tokens: true,
  };
  return { ...call, headers: { 'content-type': 'application/json' }, body: JSON.stringify(metadata) };
}

export async function tokenCall(account: Account, fields: Record<string, string>, check: Call['check']): Promise<Call> {
  const form = new URLSearchParams({
    ...fields,
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await account.tpp.clientAssertion(String(account.clientId), ISSUER),
  });
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  return { tpp: account.tpp, method: 'POST', path: '/token', headers, body: String(form), status: 200, check };
}

export function token(_bank: Bank, account: Account): Promise<Call> {
  return tokenCall(account, { grant_type: 'client_credentials', scope: 'accounts' }, ({ access_token, scope }) => {
    assert.equal(scope, 'accounts');
    account.token = String(access_token);
  });
}

export async function introspection(_bank: Bank, { tpp, clientId, token: value }: Account): Promise<Call> {
  const check: Call['check'] = (body) => assert.deepEqual([body.active, body.client_id], [true, clientId]);
  const headers = {
    'content-type': 'application/x-www-form-urlencoded',
    authorization: `Basic ${btoa('api:throwaway')}`,
  };
  return { tpp, method: 'POST', path: '/token/introspection', headers, body: `token=${value}`, status: 200, check };
}

export async function read(_bank: Bank, { tpp, clientId, token: bearer }: Account): Promise<Call> {
  const check: Call['check'] = (body) => assert.equal(body.client_id, clientId);
  return {
    tpp,
    method: 'GET',
    path: `${PATH}/${clientId}`,
    headers: { authorization: `Bearer ${bearer}` },
    status: 200,
    check,
  };
}

export async function update(bank: Bank, account: Account): Promise<Call> {
  const { headers, ...call } = await read(bank, account);
  const body = await account.tpp.registrationRequest(ISSUER);
  return { ...call, method: 'PUT', headers: { ...headers, 'content-type': 'application/jose' }, body };
}

export async function deletion(bank: Bank, account: Account): Promise<Call> {
  return { ...(await read(bank, account)), method: 'DELETE', status: 204, check: undefined };
}

export async function listing(_bank: Bank, { tpp }: Account): Promise<Call> {
  return { tpp, method: 'GET', path: '/list', status: 200, check: ({ count }) => assert.equal(count, 25) };
}
