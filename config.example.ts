// A production set-up: the plugin's options, the provider's configuration, and the bank's pages. server.example.ts
// serves them, and `doctor --options config.example.ts` checks them.
// Copy both files, and replace `configuration`, the calls to the bank's own systems (BANK_API) and the pages' markup.
// docs/deployment.md lists the environment variables.
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { Redis } from 'ioredis';
import type { Context, Middleware } from 'koa';
import type Provider from 'oidc-provider';
import { type Configuration, errors } from 'oidc-provider';
import {
  type Approval,
  type ConsentRequest,
  type OpenBankingDcr,
  type Options,
  openBankingDirectories,
} from 'oidc-provider-obie-dcr';
import { redisAdapter } from 'oidc-provider-obie-dcr/adapters/redis';

export function env(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`Set ${name} in the environment`);
  return value;
}

/** Returns undefined for a GET's 404, and throws on any other failure. Put a TPP's ids in `query`, which is escaped. */
async function bankApi<Answer>(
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
interface BankConsent {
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

function isLongLived({ scope, isRecurring }: BankConsent): boolean {
  return scope !== 'payments' || isRecurring === true;
}

/** A single payment is authorised once. Any other consent can be authorised again, by the same customer. */
function isUsable(consent: BankConsent, use: 'authorisation' | 'refresh'): boolean {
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

  renderError: (ctx, { error, error_description }, cause) =>
    cause instanceof errors.SessionNotFound
      ? showSignInOver(ctx)
      : show(ctx, 'We cannot go on', `<p>Please go back to the app. ${safe(error)}: ${safe(error_description)}</p>`),
};

function safe(value: unknown): string {
  return String(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function show(ctx: Context, title: string, markup: string): void {
  ctx.set({ 'cache-control': 'no-store', 'content-security-policy': "default-src 'none'; frame-ancestors 'none'" });
  ctx.body = `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><h1>${title}</h1>${markup}</html>`;
}

/** The customer pressed Back, or came back too late. */
function showSignInOver(ctx: Context): void {
  ctx.status = 400;
  show(ctx, 'This sign-in is over', '<p>It has finished or timed out. Go back to the app, and start again there.</p>');
}

function showConsent(ctx: Context, { consentId, application }: ConsentRequest, consent: BankConsent): void {
  const { name, onBehalfOf } = application;
  const isPayment = consent.scope === 'payments';
  const who = onBehalfOf ? (isPayment ? `${onBehalfOf} via ${name}` : `${name} on behalf of ${onBehalfOf}`) : name;
  const end = consent.expiresAt && new Date(consent.expiresAt).toLocaleDateString('en-GB', { dateStyle: 'long' });
  const lasting = `asks to ${isPayment ? 'make these payments' : 'see this'} until ${end || 'you stop it'}`;
  const asks = isLongLived(consent) ? lasting : 'asks you to make this payment';
  const details = consent.details.map((line) => `<li>${safe(line)}</li>`).join('');
  const form = `<form method="post"><input type="hidden" name="consent" value="${safe(consentId)}">
<button name="choice" value="approve">Approve</button> <button name="choice" value="deny">Refuse</button></form>`;
  show(ctx, 'Your consent', `<p>${safe(who)} ${safe(asks)}:</p><ul>${details}</ul>${form}`);
}

/** Avoids a redirect, during which the form stays visible and a second click cancels the request that gets the code. */
function sendBack(ctx: Context, returnTo: string): void {
  ctx.set('refresh', `0; url=${returnTo}`);
  show(ctx, 'Taking you back', '<p>One moment, please.</p>');
}

/** The sign-in service's answer for a ticket. TPPs see `customer` as `sub`, so it must be opaque. */
interface SignIn {
  customer: string;
  acr: Approval['acr'];
  time: string;
}

/** The bank's pages. The customer signs in elsewhere, and comes back to the browser that has the interaction's cookie. */
export function pages(dcr: OpenBankingDcr, provider: Provider): Middleware {
  async function askConsent(ctx: Context, asked: ConsentRequest, { customer, acr, time }: SignIn): Promise<void> {
    const { req, res } = ctx;
    if (ctx.method !== 'POST') {
      const consent = await bankApi<BankConsent>('GET', '/consents', { id: asked.consentId });
      if (consent && (consent.customer ?? customer) === customer) return showConsent(ctx, asked, consent);
      return sendBack(ctx, (await dcr.consents.deny(req, res)).returnTo);
    }
    const form = new URLSearchParams(await text(req));
    const consentId = form.get('consent') ?? '';
    if (form.get('choice') !== 'approve') {
      const { approved, returnTo } = await dcr.consents.deny(req, res);
      // The bank rejects only a consent that still awaits authorisation.
      if (!approved) await bankApi('POST', '/consents/reject', { id: asked.consentId }).catch(console.error);
      return sendBack(ctx, returnTo);
    }
    const { returnTo } = await dcr.consents.approve(req, res, {
      consentId,
      accountId: customer,
      acr,
      authTime: new Date(time),
      // This must be one atomic write that fails for a revoked consent, or for a single payment that is already authorised.
      record: () => bankApi('POST', '/consents/authorise', { id: consentId }, { customer }),
    });
    sendBack(ctx, returnTo);
  }

  async function serve(ctx: Context): Promise<void> {
    const { req, res } = ctx;
    const { uid, params } = await provider.interactionDetails(req, res);
    // Only the browser that signed in has the ticket, and the bank honours it for this interaction alone.
    const { ticket } = ctx.query;
    const signIn = typeof ticket === 'string' && (await bankApi<SignIn>('GET', '/sign-ins', { uid, ticket }));
    if (!signIn) {
      const returnTo = new URL(ctx.path, provider.issuer);
      const started = await bankApi<{ page: string }>('POST', '/sign-ins', { uid }, { returnTo, params });
      return ctx.redirect(String(started?.page));
    }
    const asked = await dcr.consents.request(req, res);
    if (asked) return askConsent(ctx, asked, signIn);

    // One of the bank's own clients. This stands in for what your page does today.
    const grant = new provider.Grant({ accountId: signIn.customer, clientId: String(params.client_id) });
    grant.addOIDCScope(String(params.scope));
    const result = { login: { accountId: signIn.customer }, consent: { grantId: await grant.save() } };
    ctx.redirect(await provider.interactionResult(req, res, result));
  }

  /** Returns the customer to the client, with an error unless the interaction has its result already. */
  async function recover(ctx: Context, fault: unknown): Promise<void> {
    if (fault instanceof errors.SessionNotFound) return showSignInOver(ctx);
    console.error(fault);
    const { result, returnTo } = await provider.interactionDetails(ctx.req, ctx.res);
    if (!result) await provider.interactionResult(ctx.req, ctx.res, { error: 'temporarily_unavailable' });
    sendBack(ctx, returnTo);
  }

  return async (ctx, next) => {
    if (!ctx.path.startsWith('/sign-in/')) return next();
    await serve(ctx)
      .catch((fault) => recover(ctx, fault))
      .catch((fault) => {
        console.error(fault);
        ctx.status = 503;
        show(ctx, 'We cannot go on', '<p>Something is wrong at the bank. Please try again in a few minutes.</p>');
      });
  };
}

/**
 * After the customer's dashboard the consent can be authorised again, and after the TPP's DELETE it cannot. Only the
 * bank's own record knows the difference. If this throws, call it again.
 */
export async function revokeConsent(dcr: OpenBankingDcr, id: string, by: 'customer' | 'tpp'): Promise<void> {
  // The bank's record comes first, so that `findConsent` allows nothing in between.
  const changed = await bankApi<BankConsent>('POST', by === 'tpp' ? '/consents/revoke' : '/consents/end-access', {
    id,
  });
  // Use the record's own spelling of the id.
  await dcr.consents.revoke(changed?.id ?? id);
}
