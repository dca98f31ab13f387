import { text } from 'node:stream/consumers';
import type { Context, Middleware } from 'koa';
import { errors } from 'oidc-provider';
import type { ConsentRequest, Decision, OpenBankingDcr } from '../../../plugins/index.ts';
import { ACCOUNTS, ACRS, authorisable, type Consents, CUSTOMER } from './consents.ts';
import { escaped, showPage } from './page.ts';

export const SIGN_IN_PATH = '/sign-in/';

export function showSignInOver(ctx: Context): void {
  showPage(ctx, 400, 'This sign-in is over', '<p>Start again from the link that brought you here.</p>');
}

function showForm(ctx: Context, { consentId, application }: ConsentRequest, chosen: string[], problem?: string): void {
  const name = [application.name, application.onBehalfOf].filter(Boolean).join(' on behalf of ');
  const boxes = ACCOUNTS.map(
    ({ AccountId: id, Nickname }) =>
      `<label><input type="checkbox" name="account" value="${id}"${chosen.includes(id) ? ' checked' : ''}> ${Nickname} (${id})</label>`,
  );
  const markup = `<p>${escaped(name)} asks to see your accounts at the sandbox bank.</p>
${problem ? `<p role="alert">${problem}</p>` : ''}
<form method="post">
<input type="hidden" name="consent" value="${escaped(consentId)}">
<fieldset><legend>Sign in</legend>
<label>Customer id <input name="customer" value="${CUSTOMER.id}"></label>
<label>Passcode <input name="passcode" value="${CUSTOMER.passcode}"></label>
</fieldset>
<fieldset><legend>Accounts to share</legend>
${boxes.join('\n')}
</fieldset>
<button>Approve</button><button name="refuse" value="yes">Refuse</button>
</form>`;
  showPage(ctx, problem ? 400 : 200, 'Share your accounts', markup);
}

function problemWith(form: URLSearchParams, accountIds: string[]): string | undefined {
  if (form.get('customer') !== CUSTOMER.id || form.get('passcode') !== CUSTOMER.passcode)
    return `Sign in as ${CUSTOMER.id}, with the passcode ${CUSTOMER.passcode}.`;
  return accountIds.length === 0 ? 'Choose at least one account.' : undefined;
}

/**
 * Returns the customer to the provider. A browser keeps showing the form while it follows redirects, and a second click
 * would cancel the request that gets the code. So a browser first gets a page with no button.
 */
function sendBack(ctx: Context, { returnTo }: Decision): void {
  if (ctx.accepts('text', 'html') === 'html') {
    ctx.set('refresh', `0; url=${returnTo}`);
    showPage(ctx, 200, 'Taking you back', '<p>One moment, please.</p>');
  } else {
    ctx.status = 303;
    ctx.redirect(returnTo);
  }
}

/** The bank's sign-in and consent page. */
export function signInPage(dcr: OpenBankingDcr, consents: Consents): Middleware {
  /** Gives the customer's decision, or shows the form. */
  async function decide(ctx: Context): Promise<Decision | undefined> {
    const asked = await dcr.consents.request(ctx.req, ctx.res);
    if (!asked) return ctx.throw(400, 'Only a TPP signs customers in here.');
    if (ctx.method !== 'POST') return void showForm(ctx, asked, ['1001']);

    const form = new URLSearchParams(await text(ctx.req));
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
