// One instance of a bank, as a process of its own. Its settings come as JSON in the environment.
import { createServer } from 'node:https';
import Provider from 'oidc-provider';
import { Agent } from 'undici';
import { openBankingDcr } from '../../plugins/index.ts';
import { hostConfiguration, signInEveryone } from './provider.js';
import { STORES } from './stores.js';

const { issuer, tls, jwks, options, store, url, hasConsents } = JSON.parse(process.env.INSTANCE);
const dispatcher = new Agent({ connect: { ca: tls.ca } });
const dcr = openBankingDcr({
  ...options,
  allowTokensWithoutConsent: true,
  findConsent: hasConsents ? findConsent : undefined,
  onAudit: (event) => process.send({ event }),
});
const config = hostConfiguration(jwks, {
  adapter: STORES[store].adapter(STORES[store].connect(url).on('error', () => {})),
  fetch: (target, init) => fetch(target, { ...init, dispatcher }),
  rotateRefreshToken: !hasConsents,
});
const provider = new Provider(issuer, dcr.configure(config));
dcr.attach(provider);
if (hasConsents) provider.use(approveEverything);
else signInEveryone(provider);

/** A consent's id is `<access or payment> <client id> <anything>`. This bank never ends one, and records nothing. */
function findConsent(id) {
  const [kind, clientId] = id.split(' ');
  return { id, clientId, scope: 'accounts', longLived: kind === 'access' };
}

async function approveEverything(ctx, next) {
  if (!ctx.path.startsWith('/interaction/')) return next();
  const { consentId } = await dcr.consents.request(ctx.req, ctx.res);
  const approval = { consentId, accountId: 'customer', acr: 'urn:openbanking:psd2:sca', authTime: new Date() };
  ctx.redirect((await dcr.consents.approve(ctx.req, ctx.res, approval)).returnTo);
}

/** `close` says whether it wrote everything, and `export` gives a list. */
async function serve(call, args) {
  const [part, name] = call.split('.');
  if (name === 'export') {
    const records = [];
    for await (const record of dcr.applications.export()) records.push(record);
    return records;
  }
  const startedAt = performance.now();
  const result = await (name ? dcr[part][name](...args) : dcr[part]());
  return call === 'close' ? performance.now() - startedAt < 2700 : result;
}
process.on('message', ({ id, call, args }) =>
  serve(call, args).then(
    (result) => process.send({ id, result }),
    ({ message, status }) => process.send({ id, error: { message, status } }),
  ),
);

const server = createServer(tls, provider.callback());
server.listen(0, '127.0.0.1', () => console.log(`listening on ${server.address().port}.`));
