// One of the bank's APIs, in a process of its own beside server.example.ts. Run it with `npx tsx`.
// Replace the route with your own.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import Koa from 'koa';
import { openBankingTls } from 'oidc-provider-obie-dcr';
import { tokenGuard } from 'oidc-provider-obie-dcr/guard';

const { ISSUER = '', INTROSPECTION_URL, CLIENT_SECRET, TLS_CERT_FILE = '', TLS_KEY_FILE = '' } = process.env;

const guard = tokenGuard({
  issuer: ISSUER,
  // An internal address of the provider. Without it, the guard uses the public one in discovery.
  introspectionUrl: INTROSPECTION_URL,
  // One of the provider's own clients.
  clientId: 'accounts-api',
  clientSecret: CLIENT_SECRET,
  environment: 'production',
  errors: 'open-banking',
});

const app = new Koa().use(guard.koa({ scope: 'accounts', customer: true })).use((ctx) => {
  // Look this consent up, and serve only what it covers.
  const { consentId, subject } = ctx.state.tpp;
  ctx.body = { consentId, customer: subject };
});

const tls = { cert: readFileSync(TLS_CERT_FILE), key: readFileSync(TLS_KEY_FILE) };
const server = createServer({ ...openBankingTls, ...tls }, app.callback());
server.listen(Number(process.env.PORT), process.env.LISTEN_ADDRESS, () => console.error('API:', server.address()));
