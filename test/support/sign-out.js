import { send } from './calls.js';
import { directory } from './world.js';

/** Confirms the provider's sign-out page in the browser that has these cookies, and gives the answer. */
export async function signOut({ issuer }, cookies) {
  const headers = { cookie: [...cookies.values()].join('; ') };
  const page = await send(directory, `${issuer}/session/end`, { headers });
  const [, xsrf] = /name="xsrf" value="([^"]+)"/.exec(page.text);
  const body = new URLSearchParams({ xsrf, logout: 'yes' });
  return send(directory, `${issuer}/session/end/confirm`, { method: 'POST', headers, body });
}
