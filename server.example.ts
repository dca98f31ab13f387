// Serves config.example.ts: the provider on direct mutual TLS, and an internal listener. Run it with `npx tsx`.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import Provider from 'oidc-provider';
import { openBankingDcr, openBankingTls } from 'oidc-provider-obie-dcr';
import { applicationsConsole } from 'oidc-provider-obie-dcr/console';
import { type BankConsent, bankApi, configuration, env, options, redis, trustAnchors } from './config.example.js';
import { pages, renderError } from './pages.example.js';

const dcr = openBankingDcr(options);
const provider = new Provider(env('ISSUER'), dcr.configure({ ...configuration, renderError }));
dcr.attach(provider);
provider.on('server_error', (_ctx, error) => console.error(error));
provider.use(pages(dcr, provider));

// An RSA certificate, as FAPI's ciphers need.
const tls = { cert: readFileSync(env('TLS_CERT_FILE')), key: readFileSync(env('TLS_KEY_FILE')), ca: trustAnchors };
const server = createServer({ ...openBankingTls, ...tls }, provider.callback());
server.listen(Number(env('PORT')), env('LISTEN_ADDRESS'), () => console.error('Provider:', server.address()));

/**
 * After the customer's dashboard the consent can be authorised again, and after the TPP's DELETE it cannot. Only the
 * bank's own record knows the difference. If this throws, call it again.
 */
async function revokeConsent(id: string, by: 'customer' | 'tpp'): Promise<void> {
  // The bank's record comes first, so that `findConsent` allows nothing in between.
  const changed = await bankApi<BankConsent>('POST', by === 'tpp' ? '/consents/revoke' : '/consents/end-access', {
    id,
  });
  // Use the record's own spelling of the id.
  await dcr.consents.revoke(changed?.id ?? id);
}

// The staff's listener is on loopback, behind the bank's sign-in proxy. That proxy must overwrite this header.
const userOf = (ctx: Koa.Context): string => ctx.get('x-staff-user');
// The bank's consent API passes a TPP's DELETE on to /consents, and the customer's dashboard calls /access.
const REVOKED_BY: Record<string, 'tpp' | 'customer'> = { '/consents': 'tpp', '/access': 'customer' };
const staff = new Koa()
  .use(async (ctx, next) => {
    const [{ id }, by] = [ctx.query, REVOKED_BY[ctx.path]];
    if (ctx.method !== 'DELETE' || !by || typeof id !== 'string') return next();
    if (!userOf(ctx)) ctx.throw(403);
    await revokeConsent(id, by);
    ctx.status = 204;
  })
  .use(applicationsConsole(dcr, { authorize: userOf }))
  .listen(Number(env('CONSOLE_PORT')), '127.0.0.1', () => console.error('Console:', staff.address()));

async function shutDown(): Promise<void> {
  // Calls that are under way get 5 seconds. The plugin then writes what it has queued, before Redis is disconnected.
  const closed = [server, staff].map((listener) => once(listener.close(), 'close'));
  await Promise.race([Promise.all(closed), sleep(5000)]);
  await dcr.close();
  redis.disconnect();
  process.exit();
}
for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, shutDown);
