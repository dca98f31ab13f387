import { createServer } from 'node:http';
import type { Context } from 'koa';
import type Provider from 'oidc-provider';
import { html } from '../../../src/html.ts';
import { listen } from '../../../src/testing/listen.ts';
import { type JsonObject, messageOf, textOf } from '../../../src/text.ts';
import { showPage } from '../bank/layout.ts';
import { REDIRECT_URI, type TppCalls } from '../tpp-calls.ts';

const START = '/tpp/start';
const CALLBACK = '/tpp/callback';

function say(ctx: Context, status: number, title: string, text: string): void {
  if (ctx.accepts('text', 'html') === 'html') {
    showPage(ctx, status, title, html`<p>${text}</p><p><a href="${START}">Ask for another consent</a></p>`);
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
  calls: TppCalls,
  client: JsonObject,
  port: number,
  saveCode: (code: string) => Promise<void>,
): Promise<string> {
  async function start(ctx: Context): Promise<void> {
    const consentId = await calls.consent(await calls.token(client, 'accounts'));
    const { pathname, search } = await calls.authorisationUrl(client, consentId);
    ctx.redirect(pathname + search);
  }

  let savedCode: string | undefined;

  /** This saves nothing, since a browser can come back to an earlier answer. */
  function callback(ctx: Context): void {
    const [code, error, description] = ['code', 'error', 'error_description'].map((name) => textOf(ctx.query[name]));
    const back = `The bank sent the customer back to ${REDIRECT_URI} with`;
    if (error) say(ctx, 400, 'Not approved', `${back} ${[error, description].filter(Boolean).join(': ')}`);
    else if (!code)
      say(ctx, 400, 'No answer', 'This is where the bank sends the customer back, with a code or an error.');
    else if (code !== savedCode)
      say(ctx, 200, 'An earlier answer', 'The code in this address is not the one that is saved.');
    else
      say(ctx, 200, 'Approved', `${back} the code ${code}. It is saved for the next curl line, which takes the token.`);
  }

  async function takeAnswer(ctx: Context, answer: URLSearchParams): Promise<void> {
    const code = answer.get('code');
    if (code) await saveCode(code);
    savedCode = code ?? savedCode;
    ctx.redirect(`${CALLBACK}?${answer}`);
  }

  provider.use(async (ctx, next) => {
    if (ctx.secure) return next();
    if (ctx.path === START) return start(ctx).catch((error) => say(ctx, 502, 'The bank refused', messageOf(error)));
    if (ctx.path === CALLBACK) return callback(ctx);
    await next();
    const location = String(ctx.res.getHeader('location'));
    if (location.startsWith(`${REDIRECT_URI}#`))
      await takeAnswer(ctx, new URLSearchParams(new URL(location).hash.slice(1)));
  });
  return `http://${await listen(createServer(provider.callback()), port)}${START}`;
}
