import { CUSTOMER } from './bank/consents.ts';
import { SIGN_IN_PATH } from './bank/sign-in.ts';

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
