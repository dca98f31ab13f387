import { hash } from 'node:crypto';
import type { Application } from '../../src/applications/application.ts';
import { Html, html, link } from './html.ts';
import { STYLE } from './style.ts';

export interface Page {
  title: string;
  content: Html;
}

/** No script runs, nothing is loaded, no other page can frame this one, and forms go only here. */
export const SECURITY_HEADERS = {
  'Content-Security-Policy': `default-src 'none'; style-src 'sha256-${hash('sha256', STYLE, 'base64')}'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`,
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

export function layout({ title, content }: Page, operator: string | undefined): string {
  return html`<!doctype html>
<html lang="en-GB">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Open Banking console</title>
<style>${new Html(STYLE)}</style>
</head>
<body>
<header><div><a href="${link()}">Open Banking console</a>${operator && html`<span class="soft">Signed in as <bdi>${operator}</bdi></span>`}</div></header>
<main>${content}</main>
</body>
</html>`.markup;
}

export function statusBadge({ status }: Application): Html {
  return html`<span class="status ${status}">${status === 'active' ? 'Active' : 'Suspended'}</span>`;
}

export function time(date: Date, withClock = false): Html {
  const iso = date.toISOString();
  return html`<time datetime="${iso}">${iso.slice(0, 10)}${withClock && ` ${iso.slice(11, 19)} UTC`}</time>`;
}

export function problemPage(title: string, advice: string, back?: string): Page {
  const way = back !== undefined && html`<p class="row"><a class="button" href="${back}">Go back</a></p>`;
  return { title, content: html`<div class="card prose"><h1>${title}</h1><p role="alert">${advice}</p>${way}</div>` };
}
