import type { Application } from '../../src/applications/application.ts';
import { type Html, html, link } from './html.ts';
import { type Page, statusBadge, time } from './layout.ts';

/** A TPP's URLs are shown as text too: a link would invite staff to follow it. */
function value(given: unknown): Html {
  if (!Array.isArray(given)) return html`<bdi>${typeof given === 'string' ? given : JSON.stringify(given)}</bdi>`;
  return given.length > 0
    ? html`<ul>${given.map((item) => html`<li>${value(item)}</li>`)}</ul>`
    : html`<span class="soft">none</span>`;
}

function section(title: string, rows: [term: Html | string, detail: Html][]): Html {
  const list = html`<dl class="card">${rows.map(([term, detail]) => html`<div><dt>${term}</dt><dd>${detail}</dd></div>`)}</dl>`;
  return html`<h2>${title}</h2>${rows.length > 0 ? list : html`<p class="soft">None.</p>`}`;
}

function claims(values: Record<string, unknown>, descriptions: Record<string, string> = {}): [Html, Html][] {
  return Object.entries(values).map(([name, given]) => [
    html`<code>${name}</code>${Object.hasOwn(descriptions, name) && html`<small>${descriptions[name]}</small>`}`,
    value(given),
  ]);
}

function actionButton({ clientId }: Application, action: string, label: string, style = ''): Html {
  return html`<form method="post" action="${link({ id: clientId, action })}"><button class="${style}">${label}</button></form>`;
}

export function applicationPage(application: Application, resumed: boolean): Page {
  const { clientId, name, softwareId, orgName, orgId, environment, status } = application;
  const isActive = status === 'active';
  const content = html`<p><a href="${link()}">← All applications</a></p>
<h1><bdi>${name}</bdi> ${statusBadge(application)}</h1>
${resumed && isActive && html`<p class="notice active" role="status">Resumed. Its unexpired tokens work again.</p>`}
${!isActive && html`<p class="notice suspended" role="status">Suspended. No ${environment} client of this software can get or use a token, and it cannot register again.</p>`}
<div class="row">
${isActive ? actionButton(application, 'suspend', 'Suspend') : actionButton(application, 'resume', 'Resume', 'primary')}
<a class="button danger" href="${link({ id: clientId, confirm: 'delete' })}">Delete…</a>
<span class="soft">${isActive ? 'Suspending' : 'Resuming'} acts on every ${environment} client of this software.</span>
</div>
${section('Overview', [
  ['ID (software)', html`<code>${softwareId}</code>`],
  ['Client id', html`<code>${clientId}</code>`],
  ['Organisation', html`<bdi>${orgName}</bdi> <code class="soft">${orgId}</code>`],
  ['Environment', value(environment)],
  ['Roles', value(application.roles.join(', '))],
  ['Scopes', value(application.scopes.join(' '))],
  ['Registered', time(application.createdAt, true)],
  ['Last updated', time(application.updatedAt, true)],
])}
${section('Attributes', claims(application.attributes, application.attributeDescriptions))}
${section('Metadata', claims(Object.fromEntries(Object.entries(application.metadata).sort(([a], [b]) => a.localeCompare(b)))))}`;
  return { title: name, content };
}

export function confirmDeletePage(application: Application): Page {
  const { clientId, name, orgName, orgId, status } = application;
  const content = html`<div class="card prose">
<h1>Delete <bdi>${name}</bdi>?</h1>
<p>The client <code>${clientId}</code> of <bdi>${orgName ?? orgId}</bdi> and all its tokens, codes and grants stop working at once. This cannot be undone.</p>
<p>${
    status === 'active'
      ? 'The TPP can register again. To keep it out, suspend the application instead.'
      : 'Its software stays suspended. If it should be able to register again, resume it before you delete it.'
  }</p>
<div class="row">
<a class="button" href="${link({ id: clientId })}">Cancel</a>
${actionButton(application, 'delete', 'Delete application', 'danger')}
</div>
</div>`;
  return { title: `Delete ${name}?`, content };
}
