import assert from 'node:assert/strict';
import type { Call } from './measure.ts';
import { type Bank, ISSUER } from './rig.ts';
import { type Account, introspection, tokenCall } from './work.ts';

/** Does what a customer's browser would, and gives the code that reaches the TPP. */
async function browse(bank: Bank, { tpp }: Account, first: string): Promise<string> {
  const cookies = new Map<string, string>();
  let url = new URL(first, bank.origin);
  while (!url.hash) {
    const request = { path: url.pathname + url.search, headers: { cookie: [...cookies.values()].join('; ') } };
    const { headers, body } = await bank.connection(tpp).request({ method: 'GET', ...request });
    assert.ok(headers.location, await body.text());
    for (const cookie of [headers['set-cookie'] ?? []].flat())
      cookies.set(cookie.replace(/=.*/, ''), cookie.replace(/;.*/, ''));
    url = new URL(String(headers.location), url);
  }
  return new URLSearchParams(url.hash.slice(1)).get('code') ?? assert.fail(url.href);
}

/** A customer's authorisation, up to the call that redeems its code. The consent has the id of its client. */
export async function authorisation(bank: Bank, account: Account): Promise<Call> {
  const { tpp, clientId: id = '' } = account;
  const stated = JSON.parse(Buffer.from((await tpp.statement()).split('.')[1] ?? '', 'base64url').toString());
  const [redirect_uri] = stated.software_redirect_uris;
  const nbf = Math.floor(Date.now() / 1000);
  const request = await tpp.sign({
    ...{ iss: id, aud: ISSUER, nbf, exp: nbf + 300, nonce: 'n', state: 's' },
    ...{ client_id: id, response_type: 'code id_token', scope: 'openid accounts', redirect_uri },
    claims: { id_token: { openbanking_intent_id: { value: id, essential: true } } },
  });
  const code = await browse(bank, account, `/auth?${new URLSearchParams({ client_id: id, request })}`);
  return tokenCall(account, { grant_type: 'authorization_code', code, redirect_uri }, (body) => {
    account.refreshToken = String(body.refresh_token);
    account.customerToken = String(body.access_token);
  });
}

export function refresh(_bank: Bank, account: Account): Promise<Call> {
  return tokenCall(account, { grant_type: 'refresh_token', refresh_token: String(account.refreshToken) }, (body) =>
    assert.deepEqual([body.scope, typeof body.id_token], ['openid accounts', 'string']),
  );
}

export function customerIntrospection(bank: Bank, account: Account): Promise<Call> {
  return introspection(bank, { ...account, token: account.customerToken });
}
