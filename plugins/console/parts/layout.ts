import { hash } from 'node:crypto';
import { Html, html } from '../../../src/html.ts';
import { link } from './query.ts';
import { STYLE } from './style.ts';

export interface Page {
  title: string;
  content: Html;
  /** Default 200. */
  status?: number;
  /** The menu entry to mark as current. */
  menu?: keyof typeof MENU;
}

const MENU = { Applications: link(), Suspensions: link({ view: 'suspensions' }), History: link({ view: 'history' }) };

/** No script runs, nothing is loaded, no other page can frame this one, and forms go only here. */
export const SECURITY_HEADERS = {
  'Content-Security-Policy': `default-src 'none'; style-src 'sha256-${hash('sha256', STYLE, 'base64')}'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`,
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

/** `root` prefixes the menu's links. It is './' for an error page at the CSV file's path, and otherwise empty. */
export function layout({ title, content, menu }: Page, operator: string | undefined, root: string): string {
  const entries = Object.entries(MENU).map(
    ([name, href]) => html`<a href="${root + href}"${name === menu && html` aria-current="page"`}>${name}</a>`,
  );
  return html`<!doctype html>
<html lang="en-GB">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Open Banking console</title>
<style>${new Html(STYLE)}</style>
</head>
<body>
<header><div><strong>Open Banking console</strong>${
    operator &&
    html`<nav aria-label="Console">${entries}</nav><span class="soft">Signed in as <bdi>${operator}</bdi></span>`
  }</div></header>
<main>${content}</main>
</body>
</html>`.markup;
}

/** At phone width each row becomes a card, whose cells take their labels from the headings. */
export function table(headings: string[], rows: Html[][]): Html {
  const row = (cells: Html[]): Html =>
    html`<tr>${cells.map((cell, index) => html`<td data-label="${headings[index]}"><div>${cell}</div></td>`)}</tr>\n`;
  return html`<table class="card">
<thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
<tbody>${rows.map(row)}</tbody>
</table>`;
}

/** Links to the first and next pages. `query` is the current page's, and `next` is the next page's cursor. */
export function pager(
  query: Record<string, string | undefined>,
  next: string | undefined,
  [first, more] = ['Newest', 'Older'],
): Html {
  return html`<nav class="row" aria-label="Pages">
${query.cursor && html`<a class="button" href="${link({ ...query, cursor: undefined })}">${first}</a>`}
${next && html`<a class="button" rel="next" href="${link({ ...query, cursor: next })}">${more}</a>`}
</nav>`;
}

/** Shown instead of a table that has no rows. */
export function emptyState(title: string, advice: string, more?: Html): Html {
  return html`<div class="card prose"><h2>${title}</h2><p class="soft">${advice}</p>${more}</div>`;
}

export function problemPage(status: number, title: string, advice: Html | string, back?: string): Page {
  const way = back !== undefined && html`<p class="row"><a class="button" href="${back}">Go back</a></p>`;
  const content = html`<div class="card prose"><h1>${title}</h1><p role="alert">${advice}</p>${way}</div>`;
  return { status, title, content };
}

export function notFoundPage(clientId: string): Page {
  const advice = html`It may have been deleted since you last saw it. <a href="${link({ view: 'history', search: clientId })}">See its history</a>`;
  return problemPage(404, 'No such application', advice, link());
}
