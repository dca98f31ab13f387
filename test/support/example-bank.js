import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { listen } from './cleanup.js';
import { SCA } from './consents.js';

const LIVE = ['Authorised', 'AccessEnded'];

/**
 * The bank's own systems, as config.example.ts calls them. As a database might, it finds a consent in any letter case.
 * A call in `failing`, such as `GET /consents`, gets 500. One in `slow` takes effect, and is answered once the function
 * there has finished.
 */
export async function startBankSystems(toListener) {
  const systems = { consents: new Map(), failing: new Set(), slow: new Map() };
  const tickets = new Map();
  const consentOf = ({ id }) => systems.consents.get(id.toLowerCase());
  const move = (query, from, changes) =>
    from.includes(consentOf(query)?.status) && Object.assign(consentOf(query), changes);
  const CALLS = {
    'GET /customers': ({ id }) => id === 'customer-1' && {},
    'GET /blocked-organisations': () => undefined,
    'GET /consents': consentOf,
    'DELETE /consents': () => ({}),
    'POST /consents/authorise'(query, { customer }) {
      const { scope, isRecurring } = consentOf(query);
      const again = scope !== 'payments' || isRecurring ? LIVE : [];
      return move(query, ['AwaitingAuthorisation', ...again], { status: 'Authorised', customer });
    },
    'POST /consents/reject': (query) => move(query, ['AwaitingAuthorisation'], { status: 'Rejected' }),
    'POST /consents/revoke': (query) => move(query, [...LIVE, 'Revoked'], { status: 'Revoked' }),
    'POST /consents/end-access': (query) => move(query, LIVE, { status: 'AccessEnded' }),
    // The customer signs in at once.
    'POST /sign-ins'({ uid }, { returnTo }) {
      const ticket = randomUUID();
      tickets.set(`${uid} ${ticket}`, { customer: 'customer-1', acr: SCA, time: new Date() });
      return { page: `${toListener(returnTo)}?ticket=${ticket}` };
    },
    'GET /sign-ins': ({ uid, ticket }) => tickets.get(`${uid} ${ticket}`),
  };
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
    const call = `${request.method} ${pathname}`;
    if (systems.failing.has(call)) return response.writeHead(500).end('<h1>Oops</h1>');
    const answer = CALLS[call](Object.fromEntries(searchParams), JSON.parse((await text(request)) || '{}'));
    await systems.slow.get(call)?.();
    response.writeHead(answer ? 200 : 404).end(JSON.stringify(answer));
  });
  systems.url = `http://127.0.0.1:${await listen(server)}`;
  return systems;
}
