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
const STILL_IN_FORCE =
  'You approved this earlier. Refusing now does not end that, but you can end it in online banking.';

function escapeHtml(value: unknown): string {
  return String(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function show(ctx: Context, title: string, markup: string): void {
  ctx.set('cache-control', 'no-store');
  ctx.set('content-security-policy', "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
  ctx.body = `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${STYLE}</style><h1>${title}</h1>${markup}</html>`;
}

function showContinueLink(ctx: Context, title: string, words: string, returnTo: string): void {
  show(ctx, title, `<p>${words}</p><a href="${escapeHtml(returnTo)}">Continue</a>`);
}

/** Avoids a redirect, during which the form stays visible and a second click cancels the request that gets the code. */
function sendBack(ctx: Context, returnTo: string): void {
  ctx.set('refresh', `0; url=${returnTo}`);
  showContinueLink(ctx, 'Taking you back', 'One moment, please.', returnTo);
}

/** An approval may have gone through, as when `record` succeeds after its time limit. */
function showUnconfirmed(ctx: Context, returnTo: string): void {
  const words = 'If you approved this, it may still have gone through. Please check in the app before you try again.';
  showContinueLink(ctx, 'We could not confirm that', words, returnTo);
}

/** This does not move on by itself, since the customer may just have pressed Refuse. */
function showApproved(ctx: Context, returnTo: string): void {
  showContinueLink(ctx, 'Already approved', 'You have already approved this request.', returnTo);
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
  const details = `<details><summary>For the app’s developers</summary>${escapeHtml(`${error} ${error_description}`)}</details>`;
  show(ctx, 'We cannot go on', `<p>Please go back to the app, and check there before you try again.</p>${details}`);
};

function showConsent(ctx: Context, { consentId, application, authorised }: ConsentRequest, consent: BankConsent): void {
  const { softwareId, orgName, onBehalfOf } = application;
  // A software with no name has its id as `name`.
  const name = application.name === softwareId ? (orgName ?? 'An app') : application.name;
  const isPayment = consent.scope === 'payments';
  const who = onBehalfOf ? (isPayment ? `${onBehalfOf} via ${name}` : `${name} on behalf of ${onBehalfOf}`) : name;
  const inUk = new Intl.DateTimeFormat('en-GB', { dateStyle: 'long', timeZone: 'Europe/London' });
  const end = consent.expiresAt ? inUk.format(new Date(consent.expiresAt)) : 'you stop it';
  const lasting = `asks to ${isPayment ? 'make these payments' : 'see this'} until ${end}`;
  const asks = isLongLived(consent) ? lasting : 'asks you to make this payment';
  const details = consent.details.map((line) => `<li>${escapeHtml(line)}</li>`).join('');
  const earlier = authorised ? `<p>${STILL_IN_FORCE}</p>` : '';
  const form = `<form method="post"><input type="hidden" name="consent" value="${escapeHtml(consentId)}">
<button name="choice" value="approve">Approve</button><button name="choice" value="deny">Refuse</button></form>`;
  show(ctx, 'Your consent', `<p>${escapeHtml(who)} ${escapeHtml(asks)}:</p><ul>${details}</ul>${earlier}${form}`);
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

  /** This request has ended with an error. The customer goes straight back only if that is the whole story. */
  async function explainError(
    ctx: Context,
    asked: ConsentRequest,
    signIn: SignIn,
    choice: string | null,
  ): Promise<void> {
    const { result, returnTo } = await provider.interactionDetails(ctx.req, ctx.res);
    if (result?.error === 'temporarily_unavailable') return showUnconfirmed(ctx, returnTo);
    const consent = await ownConsent(asked, signIn);
    // Another tab may have approved since this call began.
    const authorised = (await dcr.consents.request(ctx.req, ctx.res))?.authorised;
    if (consent && !isLongLived(consent)) {
      // That tab takes the result to the app. From this one the app would get an error, which looks like a failure.
      if (authorised) return show(ctx, 'Already approved', `<p>This payment is already approved. ${CHECK_THE_APP}</p>`);
      if (consent.status === 'Authorised') return showUnconfirmed(ctx, returnTo);
    }
    if (consent && authorised && choice === 'deny')
      return showContinueLink(ctx, 'Still approved', STILL_IN_FORCE, returnTo);
    if (asked.decision && choice !== 'deny')
      return showContinueLink(ctx, 'Not approved', 'This request has ended.', returnTo);
    sendBack(ctx, returnTo);
  }

  async function askConsent(ctx: Context, asked: ConsentRequest, signIn: SignIn): Promise<void> {
    const { req, res } = ctx;
    const form = new URLSearchParams(await text(req));
    const choice = form.get('choice');
    if (!choice && !asked.decision && asked.application.status === 'active') {
      const consent = await ownConsent(asked, signIn);
      const isOpen = consent && isUsable(consent, 'authorisation') && (isLongLived(consent) || !asked.authorised);
      if (isOpen) return showConsent(ctx, asked, consent);
    }
    const { approved, returnTo } = await (choice ? decide(ctx, asked, form, signIn) : dcr.consents.deny(req, res));
    if (!approved) return explainError(ctx, asked, signIn, choice);
    (choice === 'approve' ? sendBack : showApproved)(ctx, returnTo);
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

  /** Ends the request with an error, unless it has its result already. */
  async function recover(ctx: Context, fault: unknown): Promise<void> {
    if (fault instanceof errors.SessionNotFound) return showSignInOver(ctx);
    console.error(fault);
    const { req, res } = ctx;
    const asked = await dcr.consents.request(req, res);
    const { result, returnTo } = await provider.interactionDetails(req, res);
    if (!result) await provider.interactionResult(req, res, { error: 'temporarily_unavailable' });
    if (asked?.decision?.approved) return showApproved(ctx, returnTo);
    const mayBeApproved = asked && (asked.authorised || asked.decision || ctx.method === 'POST');
    (mayBeApproved ? showUnconfirmed : sendBack)(ctx, returnTo);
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
