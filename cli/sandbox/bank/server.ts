import { createPrivateKey, randomBytes } from 'node:crypto';
import { createServer, type Server } from 'node:https';
import Provider, { type Configuration, errors } from 'oidc-provider';
import { tokenGuard } from '../../../plugins/guard/index.ts';
import { type OpenBankingDcr, type Options, openBankingDcr, openBankingTls } from '../../../plugins/index.ts';
import { html } from '../../../src/html.ts';
import { newKey } from '../../../src/testing/authority.ts';
import type { SandboxDirectory } from '../../../src/testing/index.ts';
import { listen } from '../../../src/testing/listen.ts';
import { API_PATH, accountsApi } from './accounts-api.ts';
import { showPage } from './layout.ts';
import { authorisable, type Consents } from './sample-data.ts';
import { SIGN_IN_PATH, showSignInOver, signInPage } from './sign-in.ts';

export const AUDIENCE = '0015800001ExampleA';
export const DAY = 86_400;

export interface SandboxBank {
  readonly issuer: string;
  readonly dcr: OpenBankingDcr;
  readonly provider: Provider;
  readonly server: Server;
}

interface SandboxBankSettings extends Pick<Options, 'plainJson' | 'onAudit'> {
  /** Its signing keys, in PEM. */
  readonly keys: readonly string[];
}

export async function newBankKeys(): Promise<string[]> {
  const keys = await Promise.all([newKey('rsa'), newKey('ec')]);
  return keys.map((key) => key.export({ type: 'pkcs8', format: 'pem' }).toString());
}

/** A bank on loopback with real mutual TLS: its provider, sign-in page and API. */
export async function startSandboxBank(
  directory: SandboxDirectory,
  port: number,
  adapter: Configuration['adapter'],
  { keys, ...options }: SandboxBankSettings,
): Promise<SandboxBank> {
  const server = createServer({ ...directory.tls, ...openBankingTls });
  const issuer = `https://${await listen(server, port)}`;
  const consents: Consents = new Map();
  const [clientId, clientSecret] = ['accounts-api', randomBytes(32).toString('hex')];

  const dcr = openBankingDcr({
    audience: AUDIENCE,
    ...directory.options,
    ...options,
    // Cache keystores for only a moment, so that the walk soon sees a withdrawn certificate.
    keystore: { ttl: 0.1 },
    findConsent: (id) => authorisable(consents, id),
  });
  const provider = new Provider(
    issuer,
    dcr.configure({
      findAccount: (_ctx, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
      adapter,
      clients: [{ client_id: clientId, client_secret: clientSecret, grant_types: [], response_types: [] }],
      jwks: { keys: keys.map((key) => createPrivateKey(key).export({ format: 'jwk' })) },
      cookies: { keys: [randomBytes(32).toString('hex')] },
      interactions: { url: (_ctx, { uid }) => SIGN_IN_PATH + uid },
      renderError: (ctx, { error, error_description = '' }, cause) =>
        cause instanceof errors.SessionNotFound
          ? showSignInOver(ctx)
          : showPage(ctx, ctx.status, error, html`<p>${error_description}</p>`),
      features: {
        devInteractions: { enabled: false },
        introspection: { enabled: true },
        revocation: { enabled: true },
      },
      // Long enough to paste a line by hand.
      ttl: {
        AuthorizationCode: 600,
        AccessToken: DAY,
        ClientCredentials: DAY,
        IdToken: DAY,
        Interaction: DAY,
        Session: DAY,
      },
    }),
  );
  dcr.attach(provider);
  provider.use(signInPage(dcr, consents));

  const guard = tokenGuard({
    issuer,
    clientId,
    clientSecret,
    environment: 'sandbox',
    errors: 'open-banking',
    fetch: directory.fetch,
  });
  const [api, rest] = [accountsApi(guard, consents, dcr.consents.revoke), provider.callback()];
  server.on('request', (request, response) => (request.url?.startsWith(API_PATH) ? api : rest)(request, response));
  return { issuer, dcr, provider, server };
}
