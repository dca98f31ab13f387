import { once } from 'node:events';
import type { RequestListener } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { Agent } from 'undici';
import type { Environment } from '../options/directories.ts';
import { epoch } from '../time.ts';
import { type Credentials, issue, newKey } from './authority.ts';
import { keystoreEntry, sign, signerOf } from './keys.ts';
import { participantsApi, SCIM_PATH, TOKEN_PATH } from './participants-api.ts';
import { randomId } from './statement.ts';
import { type Enroller, enrol } from './tpp.ts';
import type { SandboxDirectory, SandboxLicencesOptions } from './types.ts';

interface DirectorySettings {
  /** Default `'sandbox'`. */
  environment?: Environment;
  /** Default `'OpenBanking Ltd'`. */
  issuer?: string;
}

/** The directory, and the parts of it that this package's own tests reach into. */
export async function startDirectory({ environment = 'sandbox', issuer = 'OpenBanking Ltd' }: DirectorySettings = {}) {
  const named = (name: string): string => `C=GB, O=Throwaway Directory, CN=${name}`;
  const root = await issue({ subject: named('Sandbox Root CA'), kind: 'ca' });
  const ca = await issue({ subject: named('Sandbox Issuing CA'), kind: 'ca', issuer: root });
  const [sealKey, serverKey] = await Promise.all([newKey('rsa'), newKey('rsa')]);
  const seal = await issue({ subject: named('Statement Signer'), kind: 'signing', issuer: ca, key: sealKey });
  // RSA, as FAPI's ciphers for TLS 1.2 need.
  const { cert, key } = await issue({ subject: 'CN=localhost', kind: 'server', issuer: root, key: serverKey });
  const signer = signerOf(seal);
  const caBundle = root.cert + ca.cert;

  // As Open Banking's: under the directory's own issuing CA, which Node does not trust.
  const host = await issue({ subject: named('Keystore'), kind: 'server', issuer: ca });
  const servers: Server[] = [];
  async function serve(listener: RequestListener, requestCert = false): Promise<string> {
    const server = createServer({ cert: host.cert, key: host.key, requestCert, rejectUnauthorized: false }, listener);
    servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }

  const keystores = new Map<string, object>();
  const keystoreBase = await serve((request, response) => {
    const keystore = keystores.get(request.url ?? '');
    response
      .writeHead(keystore ? 200 : 404, { 'content-type': 'application/jwk-set+json' })
      .end(JSON.stringify(keystore));
  });

  const agents: Agent[] = [];
  const fetchWith = (credentials?: Credentials): typeof globalThis.fetch => {
    const dispatcher = new Agent({ connect: { ca: caBundle, cert: credentials?.cert, key: credentials?.key } });
    agents.push(dispatcher);
    // Node's types describe the undici that it bundles, which takes this one's agents all the same.
    const options: object = { dispatcher };
    return (input, init) => globalThis.fetch(input, { ...init, ...options });
  };

  const enroller: Enroller = {
    ca,
    keystoreBase,
    firms: new Map(),
    fetchWith,
    signStatement: (claims) =>
      sign(signer, { iss: issuer, iat: epoch(), jti: randomId(16), software_environment: environment, ...claims }),
    publish(path, keystore) {
      keystores.set(encodeURI(path), keystore);
      return keystoreBase + path;
    },
  };
  const jwksUri = enroller.publish('/keystore/openbanking.jwks', { keys: [keystoreEntry(seal, 'sig')] });

  async function startParticipantsApi(): Promise<SandboxLicencesOptions> {
    const bank = await enrol(enroller, { org_name: 'Example Bank plc', software_roles: ['ASPSP'] }, undefined);
    const base = await serve(participantsApi(bank, enroller.firms), true);
    return {
      environment,
      softwareId: bank.softwareId,
      kid: bank.signing.kid,
      signingKey: bank.signing.key.export({ type: 'pkcs8', format: 'pem' }).toString(),
      transport: { cert: bank.transport.cert, key: bank.transport.key },
      ca: [root.cert, ca.cert],
      tokenUrl: base + TOKEN_PATH,
      scimUrl: base + SCIM_PATH,
    };
  }

  const directory: SandboxDirectory = {
    options: {
      directories: [{ issuer, environment, jwksUri, ca: [root.cert, ca.cert] }],
      trustAnchors: [root.cert, ca.cert],
      allowPrivateAddresses: true,
    },
    fetch: fetchWith(),
    tls: { cert, key, ca: caBundle, requestCert: true, rejectUnauthorized: false },
    enrol: ({ claims = {}, signingKey } = {}) => enrol(enroller, claims, signingKey),
    startParticipantsApi,
    async close() {
      await Promise.all(agents.map((agent) => agent.destroy()));
      const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
      for (const server of servers) server.closeAllConnections();
      await Promise.all(closed);
    },
  };
  return { directory, root, ca, signer, keystores, fetchWith };
}
