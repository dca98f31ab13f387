import { setTimeout as sleep } from 'node:timers/promises';
import type { SandboxDirectory, SandboxTpp } from '../../src/testing/index.ts';
import { isObject, type JsonObject, messageOf } from '../../src/text.ts';
import { CUSTOMER } from './bank/sample-data.ts';
import { SIGN_IN_PATH } from './bank/sign-in.ts';
import { discover } from './tpp-calls.ts';

/** What the consent page sends when the customer shares one account. */
export const APPROVAL = `customer=${CUSTOMER.id}&passcode=${CUSTOMER.passcode}&account=1001`;

const MAX_REDIRECTS = 10;

/** Does in the bank's pages what a customer's browser would, and gives the code that reaches the TPP. */
export async function approve(fetch: typeof globalThis.fetch, link: URL): Promise<string> {
  const cookies = new Map<string, string>();
  let url = link;
  for (let count = 0; count < MAX_REDIRECTS && url.origin === link.origin; count++) {
    const response = await fetch(url, {
      redirect: 'manual',
      headers: { cookie: [...cookies.values()].join('; ') },
      ...(url.pathname.startsWith(SIGN_IN_PATH) && { method: 'POST', body: new URLSearchParams(APPROVAL) }),
    });
    const [location, text] = [response.headers.get('location'), await response.text()];
    if (!location) throw new Error(`expected a redirect from ${url.pathname}, got ${response.status} ${text}`);
    for (const cookie of response.headers.getSetCookie())
      cookies.set(cookie.replace(/=.*/, ''), cookie.replace(/;.*/, ''));
    url = new URL(location, url);
  }
  const code = new URLSearchParams(url.hash.slice(1)).get('code');
  if (!code) throw new Error(`expected a code, got ${url}`);
  return code;
}

/** Retries a call for 10 seconds, as the bank may still have the old keystore cached. */
async function eventually<T>(call: () => Promise<T>): Promise<T> {
  for (let tries = 0; tries < 200; tries++) {
    try {
      return await call();
    } catch {
      await sleep(50);
    }
  }
  return call();
}

function nicknames({ Data }: JsonObject): string {
  const accounts = [isObject(Data) && Data.Account].flat().filter(isObject);
  return accounts.map(({ Nickname }) => `"${Nickname}"`).join(', ');
}

/** Takes a TPP through a client's whole life, printing each step. Says whether all of them worked. */
export async function walk(directory: SandboxDirectory, tpp: SandboxTpp, issuer: string): Promise<boolean> {
  async function step<T>(name: string, work: Promise<T>, say: (result: T) => string): Promise<T> {
    const result = await work.catch((error) => {
      throw new Error(name.padEnd(10) + messageOf(error));
    });
    console.log(`  ok      ${name.padEnd(10)}${say(result)}`);
    return result;
  }

  try {
    const calls = await step('discover', discover(tpp, issuer), (found) => `200  ${found.registrationEndpoint}`);
    const client = await step(
      'register',
      calls.register(),
      (body) => `201  client_id ${body.client_id}, scope "${body.scope}"`,
    );
    const token = await step(
      'token',
      calls.token(client, 'accounts'),
      (body) => `200  by private_key_jwt, scope "${body.scope}", bound to the transport certificate`,
    );
    await step(
      'read',
      calls.manage('GET', client, token, 200),
      (body) => `200  "${body.software_client_name}" of ${body.org_name}`,
    );
    await step(
      'update',
      calls.manage('PUT', client, token, 200, { scope: 'accounts' }),
      (body) => `200  scope is now "${body.scope}"`,
    );

    const consentId = await step('consent', calls.consent(token), (id) => `201  ${id} awaits the customer`);
    const code = await step(
      'authorise',
      calls.authorisationUrl(client, consentId).then((url) => approve(directory.fetch, url)),
      () => '303  the customer signs in and shares one account, and the TPP gets a code',
    );
    const customerToken = await step(
      'redeem',
      calls.redeem(client, code),
      (body) => `200  the code gives the customer's token, scope "${body.scope}"`,
    );
    await step('accounts', calls.accounts(customerToken, 200), (body) => `200  ${nicknames(body)}, through the guard`);
    const refreshed = await step(
      'refresh',
      calls.refresh(client, customerToken, 200),
      () => '200  a new token for the same consent',
    );
    const accounts = (status: number): Promise<JsonObject> => eventually(() => calls.accounts(refreshed, status));

    const listed = tpp.keystore.keys;
    tpp.keystore.keys = listed.filter(({ use }) => use !== 'tls');
    await step('withdraw', accounts(401), (body) => `401  ${body.error}: the directory withdrew the certificate`);
    tpp.keystore.keys = listed;
    await step('restore', accounts(200), () => '200  it is listed again, and the same token works');

    await step(
      'revoke',
      calls.manageConsent('DELETE', token, consentId, 204),
      () => '204  the TPP deletes the consent',
    );
    await step(
      'stopped',
      calls.accounts(refreshed, 401).then(() => calls.refresh(client, customerToken, 400)),
      (body) => `401  for its access token, and ${body.error} for its refresh token`,
    );

    await step('delete', calls.manage('DELETE', client, token, 204), () => '204');
    await step(
      'gone',
      calls.manage('GET', client, token, 401),
      (body) => `401  ${body.error}: the token ended with the client`,
    );
    return true;
  } catch (error) {
    console.log(`  FAILED  ${messageOf(error)}`);
    return false;
  }
}
