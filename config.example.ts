// A production set-up: the plugin's options and the provider's configuration. server.example.ts serves them with
// pages.example.ts, and `doctor --options config.example.ts` checks them. Replace `configuration`, and the calls to the
// bank's own systems (BANK_API). docs/deployment.md lists the environment variables.
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import { type Configuration, errors } from 'oidc-provider';
import { type Options, openBankingDirectories } from 'oidc-provider-obie-dcr';
import { redisAdapter } from 'oidc-provider-obie-dcr/adapters/redis';

export function env(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`Set ${name} in the environment`);
  return value;
}

/** Returns undefined for a GET's 404, and throws on any other failure. Put a TPP's ids in `query`, which is escaped. */
export async function bankApi<Answer>(
  method: string,
  path: string,
  query: Record<string, string>,
  body?: object,
): Promise<Answer | undefined> {
  const response = await fetch(`${env('BANK_API')}${path}?${new URLSearchParams(query)}`, {
    method,
    signal: AbortSignal.timeout(2000),
    ...(body && { headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) }),
  });
  const answer = await response.text();
  if (response.ok) return JSON.parse(answer || '{}');
  if (method === 'GET' && response.status === 404) return undefined;
  throw new Error(`${method} ${path} answered ${response.status}`);
}

/** A consent, as the bank's own consent APIs store it. */
export interface BankConsent {
  id: string;
  clientId: string;
  scope: 'accounts' | 'payments' | 'fundsconfirmations';
  /** A variable recurring payment (VRP), which has the scope `payments` like a single payment. */
  isRecurring?: boolean;
  /** `AccessEnded` is the bank's own: the customer has used the dashboard, and may authorise the consent again. */
  status: 'AwaitingAuthorisation' | 'Authorised' | 'AccessEnded' | 'Consumed' | 'Rejected' | 'Revoked';
  /** What is shared or paid, in the customer's words. */
  details: string[];
  expiresAt?: string;
  customer?: string;
}

export function isLongLived({ scope, isRecurring }: BankConsent): boolean {
  return scope !== 'payments' || isRecurring === true;
}

/** A single payment is authorised once. Any other consent can be authorised again, by the same customer. */
export function isUsable(consent: BankConsent, use: 'authorisation' | 'refresh'): boolean {
  const { status } = consent;
  if (use === 'refresh') return status === 'Authorised';
  return status === 'AwaitingAuthorisation' || (isLongLived(consent) && ['Authorised', 'AccessEnded'].includes(status));
}

// It needs appendonly yes and maxmemory-policy noeviction: see docs/stores.md.
export const redis = new Redis(env('REDIS_URL'));
redis.on('error', (error) => console.error(`Redis: ${error.message}`));

const { CLIENTS_FILE, DIRECTORY_CA_FILE, JWKS_URI } = process.env;

// Open Banking's root and issuing CAs, and any eIDAS CAs that the bank accepts, in one PEM bundle.
// docs/deployment.md says where to get them.
export const trustAnchors = readFileSync(env('TRUST_ANCHORS_FILE'));
// Only Open Banking's root and issuing CAs. Node may need them to trust the directory's HTTPS servers.
const ca = DIRECTORY_CA_FILE ? [readFileSync(DIRECTORY_CA_FILE)] : [];

export const options: Options = {
  // Where the plugin keeps TPPs' clients. For Postgres, use postgresAdapter(pool).
  store: redisAdapter(redis, { prefix: 'bank:' }),
  audience: env('BANK_ID'),
  directories: [{ ...openBankingDirectories.production, ca }],
  trustAnchors: [trustAnchors],
  // The bank's keystore at the directory.
  jwksUri: JWKS_URI || undefined,
  maxClientsPerSoftware: 10,
  attributes: [
    { name: 'software_id', required: true },
    { name: 'software_roles', required: true, description: 'What the regulator allows it to do' },
    { name: 'software_client_name', description: 'The name that customers see' },
    'software_jwks_endpoint',
  ],

  async findConsent(consentId, { use }) {
    const consent = await bankApi<BankConsent>('GET', '/consents', { id: consentId });
    if (!consent || !isUsable(consent, use)) return undefined;
    const { id, clientId, scope, customer } = consent;
    const expiresAt = consent.expiresAt ? new Date(consent.expiresAt) : undefined;
    return { id, clientId, scope, longLived: isLongLived(consent), expiresAt, accountId: customer };
  },

  async policy({ orgId }) {
    if (!(await bankApi('GET', '/blocked-organisations', { id: orgId }))) return undefined;
    return { error: 'unapproved_software_statement', description: 'Please contact our Open Banking team.' };
  },

  // If this throws, the client stays and the caller can try again.
  beforeDelete: ({ clientId }) => bankApi('DELETE', '/consents', { clientId }),

  onAudit: (event) => process.stdout.write(`${JSON.stringify(event)}\n`),
};

// Replace this with your provider's existing configuration. `dcr.configure` adds what Open Banking needs.
export const configuration: Configuration = {
  // Any adapter will do. This one stands in for yours.
  adapter: redisAdapter(redis, { prefix: 'bank:' }),
  // Your own clients. Include a client for each API that uses the guard, such as api.example.ts.
  clients: CLIENTS_FILE ? JSON.parse(readFileSync(CLIENTS_FILE, 'utf8')) : [],
  // Private JWKs, with an RSA key for PS256.
  jwks: JSON.parse(readFileSync(env('SIGNING_KEYS_FILE'), 'utf8')),
  cookies: { keys: env('COOKIE_KEYS').split(',') },
  features: { devInteractions: { enabled: false }, introspection: { enabled: true }, revocation: { enabled: true } },
  ttl: { AccessToken: 3600, ClientCredentials: 3600, Grant: 86_400, IdToken: 3600, Interaction: 600, Session: 600 },
  interactions: { url: (_ctx, { uid }) => `/sign-in/${uid}` },

  async findAccount(_ctx, sub) {
    const customer = await bankApi('GET', '/customers', { id: sub }).catch((error) => {
      console.error(error);
      // The provider passes only its own error classes on to the client. For other errors it shows an error page.
      throw Object.assign(new errors.TemporarilyUnavailable('Try again shortly.'), { status: 503, statusCode: 503 });
    });
    return customer ? { accountId: sub, claims: () => ({ sub }) } : undefined;
  },
};
