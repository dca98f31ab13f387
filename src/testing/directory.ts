import { createServer as createHttpServer, type Server } from 'node:http';
import { createServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import { Agent } from 'undici';
import type { Environment } from '../domain/directories.ts';
import type { JsonObject } from '../text.ts';
import { epoch } from '../time.ts';
import { type Credentials, fromPem, revocationList } from './authority.ts';
import { type DirectoryIdentity, newDirectoryIdentity, newTppIdentity, type TppIdentity } from './identities.ts';
import { keystoreEntry, sign, signerOf } from './keys.ts';
import { listen } from './listen.ts';
import { participantsApi, SCIM_PATH, TOKEN_PATH } from './participants-api.ts';
import { randomId } from './sample-statement.ts';
import { type Enroller, enrol } from './tpp.ts';
import type { SandboxDirectory, SandboxLicencesOptions, SandboxTpp } from './types.ts';

interface DirectorySettings {
  /** Default `'sandbox'`. */
  environment?: Environment;
  /** Default `'OpenBanking Ltd'`. */
  issuer?: string;
  /** Default: a new one. */
  identity?: DirectoryIdentity;
  /** Of the keystores. Default: any free one. */
  port?: number;
}

/** The directory, and the parts of it that the sandbox and this package's own tests reach into. */
export async function startDirectory(settings: DirectorySettings = {}) {
  const { environment = 'sandbox', issuer = 'OpenBanking Ltd', identity = await newDirectoryIdentity() } = settings;
  const [root, ca, seal] = [fromPem(identity.root), fromPem(identity.ca), fromPem(identity.seal)];
  const signer = signerOf(seal);
  const caBundle = root.cert + ca.cert;

  const servers: Server[] = [];
  function serve(server: Server, port?: number): Promise<string> {
    servers.push(server);
    return listen(server, port);
  }

  const keystores = new Map<string, object>();
  const keystoreServer = createServer(identity.host, (request, response) => {
    const keystore = keystores.get(request.url ?? '');
    response
      .writeHead(keystore ? 200 : 404, { 'content-type': 'application/jwk-set+json' })
      .end(JSON.stringify(keystore));
  });
  const keystoreBase = `https://${await serve(keystoreServer, settings.port)}`;

  const revoked = new Set<Credentials>();
  const crlServer = createHttpServer(async (_request, response) => {
    response.writeHead(200, { 'content-type': 'application/pkix-crl' }).end(await revocationList(ca, revoked));
  });
  let crlHost: Promise<string> | undefined;

  const agents: Agent[] = [];
  function newAgent(credentials?: Credentials): Agent {
    // Without a context, each connection would parse the certificates and the key again.
    const secureContext = createSecureContext({ ca: caBundle, cert: credentials?.cert, key: credentials?.key });
    const agent = new Agent({ connect: { secureContext } });
    agents.push(agent);
    return agent;
  }
  const fetchWith = (credentials?: Credentials): typeof globalThis.fetch => {
    let dispatcher: Agent | undefined;
    return async (input, init) => {
      dispatcher ??= newAgent(credentials);
      // Node's types describe the undici that it bundles, which takes this one's agents all the same.
      const options: object = { dispatcher };
      return globalThis.fetch(input, { ...init, ...options });
    };
  };

  const enroller: Enroller = {
    ca,
    keystoreBase,
    firms: new Map(),
    fetchWith,
    revoked,
    async crlUrl() {
      crlHost ??= serve(crlServer);
      return `http://${await crlHost}/issuing.crl`;
    },
    signStatement: (claims) =>
      sign(signer, { iss: issuer, iat: epoch(), jti: randomId(16), software_environment: environment, ...claims }),
    publish(path, keystore) {
      keystores.set(encodeURI(path), keystore);
      return keystoreBase + path;
    },
  };
  const jwksUri = enroller.publish('/keystore/openbanking.jwks', { keys: [keystoreEntry(seal, 'sig')] });

  const enrolAs = (tpp: TppIdentity, claims: JsonObject): SandboxTpp => enrol(enroller, tpp, claims);

  async function startParticipantsApi(): Promise<SandboxLicencesOptions> {
    const bank = await directory.enrol({ claims: { org_name: 'Example Bank plc', software_roles: ['ASPSP'] } });
    const tls = { ...identity.host, requestCert: true, rejectUnauthorized: false };
    const base = `https://${await serve(createServer(tls, participantsApi(bank, enroller.firms)))}`;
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
    tls: { ...identity.server, ca: caBundle, requestCert: true, rejectUnauthorized: false },
    enrol: async ({ claims = {}, signingKey } = {}) =>
      enrolAs(await newTppIdentity(identity.ca, claims, signingKey), claims),
    startParticipantsApi,
    async close() {
      await Promise.all(agents.map((agent) => agent.destroy()));
      const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
      for (const server of servers) server.closeAllConnections();
      await Promise.all(closed);
    },
  };
  return { directory, root, ca, signer, keystores, keystoreBase, fetchWith, enrolAs };
}
