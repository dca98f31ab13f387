import { createServer } from 'node:http';
import type { Context } from 'koa';
import type Provider from 'oidc-provider';
import { listen } from '../../../src/testing/listen.ts';
import { type JsonObject, messageOf, textOf } from '../../../src/text.ts';
import { escaped, showPage } from '../bank/page.ts';
import { type Calls, REDIRECT_URI } from '../calls.ts';

const START = '/tpp/start';
const CALLBACK = '/tpp/callback';

function say(ctx: Context, status: number, title: string, text: string): void {
  if (ctx.accepts('text', 'html') === 'html') {
    showPage(ctx, status, title, `<p>${escaped(text)}</p><p><a href="${START}">Ask for another consent</a></p>`);
  } else {
    ctx.status = status;
    ctx.body = `${title}. ${text}\n`;
  }
}

/**
 * Stands in for the TPP's web site, and gives the link that starts an authorisation. No browser trusts the sandbox's
 * CA, so this also serves the bank's pages over plain http. A redirect URI may not be on loopback, so the bank's
 * redirect to the TPP is rewritten to `CALLBACK`.
 */
export async function startSite(
  provider: Provider,
  calls: Calls,
  client: JsonObject,
  port: number,
  saveCode: (code: string) => Promise<void>,
): Promise<string> {
  async function start(ctx: Context): Promise<void> {
    const consentId = await calls.consent(await calls.token(client, 'accounts'));
    const { pathname, search } = await calls.authorisationUrl(client, consentId);
    ctx.redirect(pathname + search);
  }

  async function callback(ctx: Context): Promise<void> {
    const code = textOf(ctx.query.code);
    const back = `The bank sent the customer back to ${REDIRECT_URI} with`;
    if (!code) return say(ctx, 400, 'Not approved', `${back} ${ctx.query.error}: ${ctx.query.error_description}`);
    await saveCode(code);
    say(ctx, 200, 'Approved', `${back} the code ${code}. It is saved for the next curl line, which takes the token.`);
  }

  provider.use(async (ctx, next) => {
    if (ctx.secure) return next();
    if (ctx.path === START) return start(ctx).catch((error) => say(ctx, 502, 'The bank refused', messageOf(error)));
    if (ctx.path === CALLBACK) return callback(ctx);
    await next();
    const location = String(ctx.res.getHeader('location'));
    if (location.startsWith(`${REDIRECT_URI}#`)) ctx.redirect(`${CALLBACK}?${new URL(location).hash.slice(1)}`);
  });
  return `http://${await listen(createServer(provider.callback()), port)}${START}`;
}
