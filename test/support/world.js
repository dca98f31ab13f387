import { createServer } from 'node:https';
import { issue, newKey } from '../../src/testing/authority.ts';
import { startDirectory } from '../../src/testing/directory.ts';
import { keystoreEntry, sign, signerOf } from '../../src/testing/keys.ts';
import { atEnd, listen } from './cleanup.js';

export const AUDIENCE = '0015800001ExampleA';

/** RSA keys are slow to make, so TPPs share one unless a test is about keys. */
export const [rsaKey, otherRsaKey, bankRsaKey, bankEcKey] = await Promise.all(['rsa', 'rsa', 'rsa', 'ec'].map(newKey));
export const bankJwks = { keys: [bankRsaKey, bankEcKey].map((key) => key.export({ format: 'jwk' })) };

export const sandbox = await startDirectory();
export const { directory } = sandbox;
// A worker of a parallel run keeps it for its next file, and is ended from outside.
if (!process.env.MOCHA_WORKER_ID) atEnd(() => directory.close());

export const enrol = (claims) => directory.enrol({ claims, signingKey: rsaKey });

/** The same TPP, calling with other credentials. */
export function using(tpp, credentials) {
  return { ...tpp, transport: credentials, fetch: sandbox.fetchWith(credentials) };
}

/** The same TPP, with further headers in each call. They may be added by `through`, a proxy that then makes the call. */
export function withHeaders(tpp, headers, through = tpp) {
  return { ...tpp, fetch: (url, init) => through.fetch(url, { ...init, headers: { ...init.headers, ...headers } }) };
}

/** The same TPP with another transport certificate, listed in its keystore unless `listed` is false. */
export async function withCertificate(tpp, { listed = true, chain = [], ...order } = {}) {
  const issued = await issue({
    subject: 'C=GB, O=Example Ltd, CN=other',
    kind: 'transport',
    issuer: sandbox.ca,
    ...order,
  });
  if (listed) tpp.keystore.keys.push(keystoreEntry(issued, 'tls'));
  return using(tpp, { ...issued, cert: [issued, ...chain].map(({ cert }) => cert).join('') });
}

/** The same TPP with a new signing key, listed in its keystore. */
export async function withSigningKey(tpp, key = otherRsaKey) {
  const issued = await issue({ subject: 'CN=new seal', kind: 'signing', issuer: sandbox.ca, key });
  tpp.keystore.keys.push(keystoreEntry(issued, 'sig'));
  const signing = signerOf(issued);
  const resign = async (jwt) => sign(signing, claimsOf(await jwt));
  return {
    ...tpp,
    signing,
    sign: (claims, header) => sign(signing, claims, header),
    registrationRequest: (...args) => resign(tpp.registrationRequest(...args)),
    clientAssertion: (...args) => resign(tpp.clientAssertion(...args)),
  };
}

export function claimsOf(jwt) {
  return JSON.parse(Buffer.from(jwt.split('.')[1], 'base64url'));
}

/** A keystore server that a test can count, break and slow down, by setting `answer`. */
export async function startKeystore(keystore) {
  const served = {
    fetches: 0,
    working: (_request, response) => response.end(JSON.stringify(served.keystore)),
    keystore,
  };
  served.answer = served.working;
  const server = createServer(directory.tls, (request, response) => {
    served.fetches++;
    served.answer(request, response);
  });
  served.url = `https://127.0.0.1:${await listen(server)}/keys.jwks`;
  return served;
}

/** A TPP whose keystore is on a server of its own. */
export async function enrolWithKeystore() {
  const keystore = await startKeystore();
  const tpp = await enrol({ software_jwks_endpoint: keystore.url });
  keystore.keystore = tpp.keystore;
  return { tpp, keystore };
}
