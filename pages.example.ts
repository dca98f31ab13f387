// The pages that a customer sees, for server.example.ts. Replace the markup, and keep what each page says.
import { text } from 'node:stream/consumers';
import type { Context, Middleware } from 'koa';
import type Provider from 'oidc-provider';
import { type Configuration, errors } from 'oidc-provider';
import type { Approval, ConsentRequest, Decision, OpenBankingDcr } from 'oidc-provider-obie-dcr';
import { type BankConsent, bankApi, isLongLived, isUsable } from './config.example.js';

const STYLE = `body { max-width: 32rem; margin: auto; padding: 1rem; font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
button, a { display: block; box-sizing: border-box; width: 100%; margin-top: 1rem; padding: .75rem; font: inherit; text-align: center }`;

/** What to tell a customer who may have paid. Advice to start again could make them pay twice. */
const CHECK_THE_APP = 'The app that sent you here shows how it ended, so please check there first.';

function safe(value: unknown): string {
  return String(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function show(ctx: Context, title: string, markup: string): void {
  ctx.set('cache-control', 'no-store');
  ctx.set('content-security-policy', "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
  ctx.body = `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${STYLE}</style><h1>${title}</h1>${markup}</html>`;
}

function showWayOn(ctx: Context, title: string, words: string, returnTo: string): void {
  show(ctx, title, `<p>${words}</p><a href="${safe(returnTo)}">Continue</a>`);
}

/** Avoids a redirect, during which the form stays visible and a second click cancels the request that gets the code. */
function sendBack(ctx: Context, returnTo: string): void {
  ctx.set('refresh', `0; url=${returnTo}`);
  showWayOn(ctx, 'Taking you back', 'One moment, please.', returnTo);
}

/** `record` may have succeeded after its time limit. */
function showUnconfirmed(ctx: Context, returnTo: string): void {
  const words = 'An approval may still have gone through. Please check in the app before you try again.';
  showWayOn(ctx, 'We could not confirm that', words, returnTo);
}

/** The customer pressed Back, or came back too late. */
function showSignInOver(ctx: Context): void {
  ctx.status = 400;
  show(ctx, 'This sign-in is over', `<p>${CHECK_THE_APP}</p>`);
}

/** The provider's own error page. Its descriptions are for a TPP's developers, and it is a customer who is here. */
export const renderError: Configuration['renderError'] = (ctx, { error, error_description = '' }, cause) => {
  if (cause instanceof errors.SessionNotFound) return showSignInOver(ctx);
  // A denial comes here, and does not go back to the app, only if the app has been stopped meanwhile.
  if (error === 'invalid_client' || error === 'access_denied') {
    const words = 'It cannot connect to your accounts at the moment. Please contact the firm that runs the app.';
    return show(ctx, 'This app is not available', `<p>${words}</p>`);
  }
  const details = `<details><summary>For the app’s developers</summary>${safe(`${error} ${error_description}`)}</details>`;
  show(ctx, 'We cannot go on', `<p>Please go back to the app, and check there before you try again.</p>${details}`);
};

function showConsent(ctx: Context, { consentId, application }: ConsentRequest, consent: BankConsent): void {
  const { softwareId, orgName, onBehalfOf } = application;
  // A software with no name has its id as `name`.
  const name = application.name === softwareId ? (orgName ?? 'An app') : application.name;
  const isPayment = consent.scope === 'payments';
  const who = onBehalfOf ? (isPayment ? `${onBehalfOf} via ${name}` : `${name} on behalf of ${onBehalfOf}`) : name;
  const inUk = new Intl.DateTimeFormat('en-GB', { dateStyle: 'long', timeZone: 'Europe/London' });
  const end = consent.expiresAt ? inUk.format(new Date(consent.expiresAt)) : 'you stop it';
  const lasting = `asks to ${isPayment ? 'make these payments' : 'see this'} until ${end}`;
  const asks = isLongLived(consent) ? lasting : 'asks you to make this payment';
  const details = consent.details.map((line) => `<li>${safe(line)}</li>`).join('');
  const form = `<form method="post"><input type="hidden" name="consent" value="${safe(consentId)}">
<button name="choice" value="approve">Approve</button><button name="choice" value="deny">Refuse</button></form>`;
  show(ctx, 'Your consent', `<p>${safe(who)} ${safe(asks)}:</p><ul>${details}</ul>${form}`);
}

/** The sign-in service's answer for a ticket. TPPs see `customer` as `sub`, so it must be opaque. */
interface SignIn {
  customer: string;
  acr: Approval['acr'];
  time: string;
}

/** Gives nothing of another customer's consent. */
async function ownConsent({ consentId }: ConsentRequest, { customer }: SignIn): Promise<BankConsent | undefined> {
  const consent = await bankApi<BankConsent>('GET', '/consents', { id: consentId });
  return (consent?.customer ?? customer) === customer ? consent : undefined;
}

/** The bank may also have recorded an approval that was too slow for the plugin. */
function isPaid({ authorised }: ConsentRequest, consent: BankConsent | undefined): boolean {
  return !!consent && !isLongLived(consent) && (authorised || ['Authorised', 'Consumed'].includes(consent.status));
}

/** The bank's pages. The customer signs in elsewhere, and comes back to the browser that has the interaction's cookie. */
export function pages(dcr: OpenBankingDcr, provider: Provider): Middleware {
  /** A second press, of either button, gives the first decision. */
  async function decide(
    { req, res }: Context,
    asked: ConsentRequest,
    form: URLSearchParams,
    signIn: SignIn,
  ): Promise<Decision> {
    const consentId = form.get('consent') ?? '';
    if (form.get('choice') !== 'approve') {
      const decision = await dcr.consents.deny(req, res);
      // The bank rejects only a consent that still awaits authorisation.
      if (!decision.approved && !asked.decision)
        await bankApi('POST', '/consents/reject', { id: asked.consentId }).catch(console.error);
      return decision;
    }
    const { customer, acr, time } = signIn;
    return dcr.consents.approve(req, res, {
      consentId,
      accountId: customer,
      acr,
      authTime: new Date(time),
      // This must be one atomic write that fails for a revoked consent, or for a single payment that is already authorised.
      record: () => bankApi('POST', '/consents/authorise', { id: consentId }, { customer }),
    });
  }

  async function askConsent(ctx: Context, asked: ConsentRequest, signIn: SignIn): Promise<void> {
    const { req, res } = ctx;
    const form = new URLSearchParams(await text(req));
    const choice = form.get('choice');
    if (!choice && !asked.decision && asked.application.status === 'active') {
      const consent = await ownConsent(asked, signIn);
      if (consent && isUsable(consent, 'authorisation') && !isPaid(asked, consent))
        return showConsent(ctx, asked, consent);
    }
    const { approved, returnTo } = await (choice ? decide(ctx, asked, form, signIn) : dcr.consents.deny(req, res));
    if (approved && choice === 'approve') return sendBack(ctx, returnTo);
    if (approved)
      return showWayOn(ctx, 'Already approved', 'You have approved this request, and that stands.', returnTo);

    const { result } = await provider.interactionDetails(req, res);
    if (result?.error === 'temporarily_unavailable' && !asked.authorised) return showUnconfirmed(ctx, returnTo);
    // The other tab takes the result to the app. From this one the app would get an error, which looks like a failure.
    if (isPaid(asked, await ownConsent(asked, signIn)))
      return show(ctx, 'Already approved', `<p>This payment is already approved. ${CHECK_THE_APP}</p>`);
    if (asked.decision && choice !== 'deny')
      return showWayOn(ctx, 'Not approved', 'This request has already ended.', returnTo);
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
    (!result && ctx.method === 'POST' ? showUnconfirmed : sendBack)(ctx, returnTo);
  }

  return async (ctx, next) => {
    if (!ctx.path.startsWith('/sign-in/')) return next();
    await serve(ctx)
      .catch((fault) => recover(ctx, fault))
      .catch((fault) => {
        console.error(fault);
        ctx.status = 503;
        show(
          ctx,
          'We cannot go on',
          '<p>Something is wrong at the bank. Please check in the app before you try again.</p>',
        );
      });
  };
}
