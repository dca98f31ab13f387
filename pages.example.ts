// The pages that a customer sees, for server.example.ts. Replace the markup, and keep what each page says.
import { text } from 'node:stream/consumers';
import type { Context, Middleware } from 'koa';
import type Provider from 'oidc-provider';
import { type Configuration, errors } from 'oidc-provider';
import type { Approval, ConsentRequest, OpenBankingDcr } from 'oidc-provider-obie-dcr';
import { type BankConsent, bankApi, isLongLived } from './config.example.js';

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

export const renderError: Configuration['renderError'] = (ctx, { error, error_description }, cause) =>
  cause instanceof errors.SessionNotFound
    ? showSignInOver(ctx)
    : show(ctx, 'We cannot go on', `<p>Please go back to the app. ${safe(error)}: ${safe(error_description)}</p>`);
