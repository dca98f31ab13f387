// A TPP's own app on openid-client, which knows only what the sandbox prints and saves in this folder.
// It registers on its first run, and takes a token on each.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { importPKCS8 } from 'jose';
import * as openid from 'openid-client';
import { Agent, fetch } from 'undici';

const [discoveryUrl, redirectUri] = process.argv.slice(2);
const read = (name) => readFileSync(name, 'utf8');
const dispatcher = new Agent({
  connect: { ca: read('ca.pem'), cert: read('transport.pem'), key: read('transport.key') },
});
const options = { [openid.customFetch]: (url, init) => fetch(url, { ...init, dispatcher }) };
const auth = openid.PrivateKeyJwt({ key: await importPKCS8(read('signing.key'), 'PS256'), kid: read('signing.kid') });

const metadata = {
  software_statement: read('statement.jwt'),
  redirect_uris: [redirectUri],
  token_endpoint_auth_method: 'private_key_jwt',
  grant_types: ['authorization_code', 'client_credentials'],
};
const config = existsSync('client.json')
  ? await openid.discovery(new URL(discoveryUrl), JSON.parse(read('client.json')).client_id, {}, auth, options)
  : await openid.dynamicClientRegistration(new URL(discoveryUrl), metadata, auth, options);
if (!existsSync('client.json')) writeFileSync('client.json', JSON.stringify(config.clientMetadata()));

const { scope } = await openid.clientCredentialsGrant(config, { scope: 'accounts' });
const { keys } = await (await options[openid.customFetch](config.serverMetadata().jwks_uri)).json();
console.log(JSON.stringify({ scope, bankKeys: keys.map(({ kid }) => kid), client: JSON.parse(read('client.json')) }));
await dispatcher.close();
