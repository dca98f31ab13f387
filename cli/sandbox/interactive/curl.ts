import { join } from 'node:path';
import type { SandboxTpp } from '../../../src/testing/index.ts';
import { type JsonObject, messageOf } from '../../../src/text.ts';
import { epoch } from '../../../src/time.ts';
import { ACCOUNTS_PATH } from '../bank/accounts-api.ts';
import { AUDIENCE, DAY, type SandboxBank } from '../bank/server.ts';
import { FOLDER, saveInFolder } from '../folder.ts';
import { portOf, type State } from '../state.ts';
import { discover, REDIRECT_URI, type TppCalls } from '../tpp-calls.ts';
import { APPROVAL } from '../walk.ts';
import { startSite } from './tpp-site.ts';

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function curlLines(issuer: string, calls: TppCalls, { managed, reader }: State['clients'], link: string): string {
  const file = (name: string, prefix = ''): string => quoted(prefix + join(FOLDER, name));
  const curl = `curl -i --cacert ${file('ca.pem')} --cert ${file('transport.pem')} --key ${file('transport.key')}`;
  const send = (name: string): string => `-H 'Content-Type: application/jose' --data-binary ${file(name, '@')}`;
  const own = `-H ${file('bearer.txt', '@')} ${calls.registrationEndpoint}/${managed}`;
  const browse = `curl -sSL -b ${file('cookies.txt')} -c ${file('cookies.txt')}`;
  const redeem = `-d grant_type=authorization_code -d redirect_uri=${REDIRECT_URI} -d client_id=${reader}`;
  const accessToken = `$(sed -n 's/.*"access_token":"\\([^"]*\\)".*/\\1/p' ${file('token.txt')})`;
  return `Paste these into another terminal:

# Register. A request works once: the second time shows the replay check.
${curl} ${send('request.jwt')} ${calls.registrationEndpoint}

# Take a token, for a client that is already registered.
${curl} -d grant_type=client_credentials -d scope=accounts -d client_id=${managed} ${calls.tokenEndpoint}

# Read, update and delete that client.
${curl} ${own}
${curl} -X PUT ${send('update.jwt')} ${own}
${curl} -X DELETE ${own}

# Get a code, as the customer. Open ${link} in a browser, or let curl approve:
${browse} -d ${quoted(APPROVAL)} "$(${browse} -o /dev/null -w '%{url_effective}' ${link})"

# Exchange that code for the customer's token, and read the accounts that were shared.
${curl} -sS ${redeem} --data-urlencode ${file('code.txt', 'code@')} ${calls.tokenEndpoint} | tee ${file('token.txt')}
${curl} -H "Authorization: Bearer ${accessToken}" ${issuer}${ACCOUNTS_PATH}

# See each check of a request, without sending it.
cd ${quoted(process.cwd())} && npx --no -- oidc-provider-obie-dcr explain ${file('request.jwt')} --cert ${file('transport.pem')} --options ${file('options.json')}`;
}

/** Makes the clients and files with which a person can call the bank by hand, and gives the text that says how. */
export async function prepareCurl(
  tpp: SandboxTpp,
  { issuer, provider, dcr }: SandboxBank,
  state: State,
): Promise<string> {
  // With tls_client_auth a token needs no signing, so curl is enough.
  const claims = {
    token_endpoint_auth_method: 'tls_client_auth',
    tls_client_auth_subject_dn: tpp.transport.subject,
    exp: epoch() + DAY,
  };
  const calls = await discover(tpp, issuer);
  const { clients, ports } = state;
  let token: JsonObject;
  try {
    // `reader` is a second client, so that the authorisation link still works after the curl line that deletes
    // `managed`.
    for (const use of ['managed', 'reader'] as const) {
      const kept = clients[use];
      if (!kept || !(await dcr.applications.get(kept))) clients[use] = String((await calls.register(claims)).client_id);
    }
    token = await calls.token({ client_id: clients.managed });
  } catch (error) {
    // With --keep, the TPP may be suspended or at its client limit. The user can fix both in the console.
    return `There are no curl lines this time, as the bank refuses this TPP: ${messageOf(error)}`;
  }

  await saveInFolder({
    'request.jwt': await tpp.registrationRequest(AUDIENCE, claims),
    'update.jwt': await tpp.registrationRequest(AUDIENCE, { ...claims, scope: 'accounts' }),
    'bearer.txt': `Authorization: Bearer ${token.access_token}\n`,
    'code.txt': '',
    'token.txt': '',
    'cookies.txt': '',
  });
  const saveCode = (code: string): Promise<void> => saveInFolder({ 'code.txt': code });
  const link = await startSite(provider, calls, { client_id: clients.reader }, ports.site, saveCode);
  ports.site = portOf(link);
  return curlLines(issuer, calls, clients, link);
}
