import type { Application } from '../../../src/applications/application.ts';
import type { AuditEvent } from '../../../src/applications/audit.ts';
import { certificateEnd, lostRoles, statusBadges } from '../parts/condition.ts';
import { actorOf, eventTable, eventText, searchLink } from '../parts/events.ts';
import { type Html, html, link } from '../parts/html.ts';
import { type Page, time } from '../parts/layout.ts';
import { actionForm } from './confirm.ts';
import type { RecentHistory } from './recent-history.ts';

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

function suspensionNotice({ environment }: Application, event: AuditEvent | undefined): Html {
  const why = event
    ? html`<p><strong>Suspended</strong> by ${actorOf(event)} on ${time(event.time)}.</p>
<p>${event.reason ? html`Reason: <bdi>${event.reason}</bdi>` : 'No reason was given.'}</p>`
    : html`<p><strong>Suspended.</strong> The history does not say by whom or why.</p>`;
  return html`<div class="notice warn" role="status">${why}
<p>No ${environment} client of this software can get or use a token, and it cannot register again.</p></div>`;
}

function licenceNotice(application: Application): Html | false {
  const { licence } = application;
  if (licence?.active === false) {
    return html`<div class="notice bad"><p><strong>Licence lost.</strong> <bdi>${licence.reason ?? 'The register gave no reason.'}</bdi></p>
<p>Its calls are refused and its tokens are inactive, until the register says that it is authorised again.</p></div>`;
  }
  const lost = lostRoles(application);
  return (
    lost.length > 0 &&
    html`<p class="notice warn"><strong>Its licence no longer has ${lost.join(', ')}.</strong> Neither new nor issued tokens have the scopes that need ${lost.length > 1 ? 'those roles' : 'that role'}.</p>`
  );
}

function refusalCard(event: AuditEvent): Html {
  return html`<section class="card refusal" aria-labelledby="refusal"><h2 id="refusal">Latest refusal</h2>
${eventText(event)}
<small>${time(event.time)}${event.interactionId && html` · interaction id ${searchLink(event.interactionId)}`}</small></section>`;
}

function actions(application: Application): Html {
  const { clientId, environment, status } = application;
  const change =
    status === 'active'
      ? html`<form><input type="hidden" name="id" value="${clientId}"><button name="confirm" value="suspend">Suspend…</button></form>`
      : actionForm(application, 'resume', html`<button class="primary">Resume</button>`);
  return html`<div class="row">${change}
<a class="button danger" href="${link({ id: clientId, confirm: 'delete' })}">Delete…</a>
<span class="soft">${status === 'active' ? 'Suspending' : 'Resuming'} acts on every ${environment} client of this software.</span>
</div>`;
}

function overview(application: Application): Html {
  const { clientId, softwareId, orgName, orgId, onBehalfOf, environment, certificate } = application;
  const agent = onBehalfOf && html`<small>On behalf of <bdi>${onBehalfOf}</bdi></small>`;
  const used = html`<small><bdi>${certificate?.subject}</bdi></small><small><code>${certificate?.thumbprint}</code></small>`;
  return section('Overview', [
    ['ID (software)', html`<code>${softwareId}</code>`],
    ['Client id', html`<code>${clientId}</code>`],
    ['Organisation', html`<bdi>${orgName}</bdi> <code class="soft">${orgId}</code>${agent}`],
    ['Environment', value(environment)],
    ['Roles', value(application.roles.join(', '))],
    ['Scopes', value(application.scopes.join(' '))],
    [
      'Last certificate used',
      html`${certificate && 'Valid until '}${certificateEnd(application)}${certificate && used}`,
    ],
    ['Registered', time(application.createdAt)],
    ['Last updated', time(application.updatedAt)],
  ]);
}

function historySection({ clientId, softwareId }: Application, { events, gap }: RecentHistory): Html {
  const all = (search: string, label: string): Html =>
    html`<a href="${link({ view: 'history', search })}">${label}</a>`;
  return html`<h2>Recent history</h2>
${gap ? html`<p class="notice warn">${gap}</p>` : events.length === 0 && html`<p class="soft">None.</p>`}
${events.length > 0 && html`${eventTable(events)}<p>${all(clientId, 'All events of this client')} · ${all(softwareId, 'All events of its software')}</p>`}`;
}

export function applicationPage(application: Application, history: RecentHistory, resumed: boolean): Page {
  const { name, status, licence } = application;
  const isBack = licence?.active !== false && 'Its unexpired tokens work again.';
  const content = html`<h1><bdi>${name}</bdi> ${statusBadges(application)}</h1>
${status === 'suspended' ? suspensionNotice(application, history.suspension) : resumed && html`<p class="notice good" role="status">Resumed. ${isBack}</p>`}
${licenceNotice(application)}
${history.refusal && refusalCard(history.refusal)}
${actions(application)}
${overview(application)}
${historySection(application, history)}
${section('Attributes', claims(application.attributes, application.attributeDescriptions))}
${section('Metadata', claims(Object.fromEntries(Object.entries(application.metadata).sort(([a], [b]) => a.localeCompare(b)))))}`;
  return { title: name, content };
}
