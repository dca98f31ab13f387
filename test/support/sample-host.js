// Runs a sample of docs/deployment.md, with what the sample only declares.
import { once } from 'node:events';
import { pathToFileURL } from 'node:url';
import Provider from 'oidc-provider';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { tokenGuard } from '../../plugins/guard/index.ts';
import { openBankingDcr } from '../../plugins/index.ts';
import { gateway } from './gateway.js';
import { hostConfiguration } from './provider.js';

const { file, issuer, options, jwks, client, tls } = JSON.parse(process.env.SAMPLE);
const { hostname: host, port } = new URL(issuer);

const dcr = openBankingDcr(options);
// The samples have no sign-in page, so each token passes for a customer's.
const extraTokenClaims = () => ({ sub: 'customer', openbanking_intent_id: 'aac-1' });
const provider = new Provider(
  issuer,
  dcr.configure(hostConfiguration(jwks, { adapter: memoryAdapter(), clients: [client], extraTokenClaims })),
);
dcr.attach(provider);
const guard = tokenGuard({
  issuer,
  clientId: client.client_id,
  clientSecret: client.client_secret,
  environment: 'sandbox',
  errors: 'open-banking',
  certificateHeader: options.certificateHeader,
});
Object.assign(globalThis, { dcr, provider, guard, tls, host, port: Number(port) });

const { oidc, accounts } = await import(pathToFileURL(file));
if (oidc) {
  const handlerFor = (path) => (path === '/accounts' ? accounts : oidc);
  await once(
    gateway({ ...tls, requestCert: true, rejectUnauthorized: false }, handlerFor).listen(port, host),
    'listening',
  );
}
