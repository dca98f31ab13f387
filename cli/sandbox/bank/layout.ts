import type { Context } from 'koa';
import { type Html, html } from '../../../src/html.ts';

const STYLE = html`
  :root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
  body { max-width: 32rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
  fieldset { margin: 1rem 0; border: 1px solid #8888; border-radius: .5rem }
  label { display: block; padding: .65rem 0 }
  input, button { font: inherit }
  input:not([type=checkbox]) { display: block; box-sizing: border-box; width: 100% }
  button { margin-right: .5rem; padding: .75rem 1.5rem }
  [role=alert] { padding-left: .75rem; border-left: .25rem solid #d33 }`;

export function showPage(ctx: Context, status: number, title: string, content: Html): void {
  ctx.status = status;
  ctx.type = 'html';
  ctx.set('cache-control', 'no-store');
  ctx.set('content-security-policy', "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
  ctx.body = html`<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${STYLE}</style>
<h1>${title}</h1>
${content}
</html>
`.markup;
}
