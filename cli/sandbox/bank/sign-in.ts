import { text } from 'node:stream/consumers';
import type { Context, Middleware } from 'koa';
import { errors } from 'oidc-provider';
import type { ConsentRequest, Decision, OpenBankingDcr } from '../../../plugins/index.ts';
import { html } from '../../../src/html.ts';
import { showPage } from './layout.ts';
import { ACCOUNTS, ACRS, authorisable, type Consents, CUSTOMER } from './sample-data.ts';

export const SIGN_IN_PATH = '/sign-in/';

export function showSignInOver(ctx: Context): void {
  showPage(ctx, 400, 'This sign-in is over', html`<p>The app that sent you here shows how it ended.</p>`);
}

function showForm(
  ctx: Context,
  { consentId, application, authorised }: ConsentRequest,
  chosen: string[],
  problem?: string,
): void {
  const { softwareId, orgName, onBehalfOf } = application;
  const own = application.name === softwareId ? (orgName ?? 'An app') : application.name;
  const name = onBehalfOf ? `${own} on behalf of ${onBehalfOf}` : own;
  const boxes = ACCOUNTS.map(
    ({ AccountId: id, Nickname }) =>
      html`<label><input type="checkbox" name="account" value="${id}"${chosen.includes(id) && ' checked'}> ${Nickname} (${id})</label>`,
  );
  // Enter in a field presses a form's first button. Outside a dialog, this one does nothing.
  const form = html`<p>${name} asks to see your accounts at the sandbox bank.</p>
${authorised && html`<p>You approved this earlier, and refusing now does not end that.</p>`}
${problem && html`<p role="alert">${problem}</p>`}
<form method="post">
<button formmethod="dialog" hidden></button>
<input type="hidden" name="consent" value="${consentId}">
<fieldset><legend>Sign in</legend>
<label>Customer id <input name="customer" value="${CUSTOMER.id}"></label>
<label>Passcode <input name="passcode" value="${CUSTOMER.passcode}"></label>
</fieldset>
<fieldset><legend>Accounts to share</legend>
${boxes}
</fieldset>
<button>Approve</button><button name="refuse" value="yes">Refuse</button>
</form>`;
  showPage(ctx, problem ? 400 : 200, 'Share your accounts', form);
}

function problemWith(form: URLSearchParams, accountIds: string[]): string | undefined {
  if (form.get('customer') !== CUSTOMER.id || form.get('passcode') !== CUSTOMER.passcode)
    return `Sign in as ${CUSTOMER.id}, with the passcode ${CUSTOMER.passcode}.`;
  return accountIds.length === 0 ? 'Choose at least one account.' : undefined;
}

function showContinueLink(ctx: Context, title: string, words: string, { returnTo }: Decision): void {
  showPage(ctx, 200, title, html`<p>${words}</p><p><a href="${returnTo}">Continue</a></p>`);
}

/**
 * Returns the customer to the provider. A browser keeps showing the form while it follows redirects, and a second click
 * would cancel the request that gets the code. So a browser first gets a page with no button.
 */
function sendBack(ctx: Context, decision: Decision): void {
  const { returnTo } = decision;
  if (ctx.accepts('text', 'html') === 'html') {
    ctx.set('refresh', `0; url=${returnTo}`);
    showContinueLink(ctx, 'Taking you back', 'One moment, please.', decision);
  } else {
    ctx.status = 303;
    ctx.redirect(returnTo);
  }
}

/** For a customer who comes back to a request that they have decided, and does not repeat that choice. */
function showDecided(ctx: Context, decision: Decision): void {
  showContinueLink(
    ctx,
    decision.approved ? 'Already approved' : 'Not approved',
    'This request has already ended.',
    decision,
  );
}

/** The bank's sign-in and consent page. */
export function signInPage(dcr: OpenBankingDcr, consents: Consents): Middleware {
  /** Gives the decision to go on with, or shows a page. */
  async function decide(ctx: Context): Promise<Decision | undefined> {
    const asked = await dcr.consents.request(ctx.req, ctx.res);
    if (!asked) return ctx.throw(400, 'Only a TPP signs customers in here.');
    const form = new URLSearchParams(await text(ctx.req));
    if (asked.decision) {
      const isRepeat = ctx.method === 'POST' && asked.decision.approved !== form.has('refuse');
      return isRepeat ? asked.decision : void showDecided(ctx, asked.decision);
    }
    if (ctx.method !== 'POST') return void showForm(ctx, asked, ['1001']);

    // The curl line that the sandbox prints never loads the form, so it sends no `consent` field.
    const consentId = form.get('consent') ?? asked.consentId;
    const consent = consents.get(asked.consentId);
    if (form.has('refuse')) {
      const decision = await dcr.consents.deny(ctx.req, ctx.res);
      if (!decision.approved && consent?.status === 'AwaitingAuthorisation') consent.status = 'Rejected';
      return decision;
    }
    const accountIds = ACCOUNTS.map(({ AccountId }) => AccountId).filter((id) => form.has('account', id));
    const problem = problemWith(form, accountIds);
    if (problem) return void showForm(ctx, asked, accountIds, problem);

    function record(): void {
      if (!consent || !authorisable(consents, consent.id)) throw new Error('the consent has just ended');
      Object.assign(consent, { status: 'Authorised', approved: { customerId: CUSTOMER.id, accountIds } });
    }
    const signIn = { accountId: CUSTOMER.id, acr: ACRS[0], authTime: new Date() };
    return dcr.consents.approve(ctx.req, ctx.res, { consentId, ...signIn, record });
  }

  return async (ctx, next) => {
    if (!ctx.path.startsWith(SIGN_IN_PATH)) return next();
    try {
      const decision = await decide(ctx);
      if (decision) sendBack(ctx, decision);
    } catch (error) {
      if (!(error instanceof errors.SessionNotFound)) throw error;
      showSignInOver(ctx);
    }
  };
}
