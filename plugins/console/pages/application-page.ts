import type { Applications, Contact, Suspension } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from '../../../src/html.ts';
import { certificateEnd, statusBadges } from '../parts/badges.ts';
import { confirmationButton } from '../parts/confirmation.ts';
import { contactList } from '../parts/contacts.ts';
import { time } from '../parts/dates.ts';
import { eventTable } from '../parts/event-text.ts';
import type { Page } from '../parts/layout.ts';
import { link, partyQuery, type Query, returnPageOf } from '../parts/query.ts';
import { kindOf, suspensionsOf } from '../parts/suspension.ts';
import { notices } from './application-notices.ts';
import { registeredSubject } from './confirm-client-change.ts';
import type { RecentHistory } from './recent-history.ts';

/** Renders a claim. A TPP's URLs stay plain text, because a link would invite staff to follow it. */
function value(given: unknown): Html {
  if (!Array.isArray(given)) return html`<bdi>${typeof given === 'string' ? given : JSON.stringify(given)}</bdi>`;
  return given.length > 0
    ? html`<ul>${given.map((item) => html`<li>${value(item)}</li>`)}</ul>`
    : html`<span class="soft">none</span>`;
}

function section(title: string, rows: [term: Html | string, detail: Html | '' | undefined][]): Html {
  const list = html`<dl class="card">${rows.map(([term, detail]) => detail && html`<div><dt>${term}</dt><dd>${detail}</dd></div>`)}</dl>`;
  return html`<h2>${title}</h2>${rows.length > 0 ? list : html`<p class="soft">None.</p>`}`;
}

function claims(values: Record<string, unknown>, descriptions: Record<string, string> = {}): [Html, Html][] {
  return Object.entries(values).map(([name, given]) => [
    html`<code>${name}</code>${Object.hasOwn(descriptions, name) && html`<small>${descriptions[name]}</small>`}`,
    value(given),
  ]);
}

function statusButton(suspension: Suspension, returnPage: Query): Html {
  const { target, suspended, revision } = suspension;
  const [verb, confirm] = suspended ? ['Resume', 'resume'] : ['Suspend', 'suspend'];
  return kindOf(suspension) === 'firm'
    ? confirmationButton(`${verb} firm…`, { ...returnPage, ...partyQuery(target), revision, confirm })
    : confirmationButton(`${verb}…`, { ...returnPage, revision, confirm });
}

function actions(application: Application, suspensions: Suspension[], returnPage: Query): Html {
  const { environment, orgName, orgId, revision } = application;
  return html`<div class="row">${suspensions.map((suspension) => statusButton(suspension, returnPage))}
${registeredSubject(application) && confirmationButton('Change subject…', { ...returnPage, revision, confirm: 'subject' })}
<a class="button danger" href="${link({ ...returnPage, revision, confirm: 'delete' })}">Delete…</a>
</div>
<p class="soft">Suspending stops every ${environment} client of this software. Suspending the firm stops those of all the software of <bdi>${orgName ?? orgId}</bdi>, and any that it registers later.</p>`;
}

function overview(application: Application, contacts: Contact[]): Html {
  const { clientId, softwareId, orgName, orgId, registrationId, onBehalfOf, environment, certificate } = application;
  const subject = registeredSubject(application);
  const number = registrationId && html`<small>FCA or other regulator’s number: <bdi>${registrationId}</bdi></small>`;
  const agent = onBehalfOf && html`<small>On behalf of <bdi>${onBehalfOf}</bdi></small>`;
  const used = html`<small><bdi>${certificate?.subject}</bdi></small><small><code>${certificate?.thumbprint}</code></small>`;
  return section('Overview', [
    ['ID (software)', html`<code>${softwareId}</code>`],
    ['Client id', html`<code>${clientId}</code>`],
    ['Organisation', html`<bdi>${orgName}</bdi> <code class="soft">${orgId}</code>${number}${agent}`],
    ['Technical contact', contactList(contacts)],
    ['Environment', value(environment)],
    ['Roles', value(application.roles.join(', '))],
    ['Scopes', value(application.scopes.join(' '))],
    ['Redirect URIs', value(application.metadata.redirect_uris ?? [])],
    ['Registered subject', subject && value(subject)],
    [
      'Last certificate used',
      html`${certificate && 'Valid until '}${certificateEnd(application)}${certificate && used}`,
    ],
    ['Certificate issuer', certificate?.issuer && value(certificate.issuer)],
    ['Registered', time(application.createdAt)],
    ['Last updated', time(application.updatedAt)],
  ]);
}

function historySection({ clientId, softwareId }: Application, { events, warning }: RecentHistory): Html {
  const all = (search: string, label: string): Html =>
    html`<a href="${link({ view: 'history', search })}">${label}</a>`;
  return html`<h2>Recent history</h2>
${warning ? html`<p class="notice warn">${warning}</p>` : events.length === 0 && html`<p class="soft">None.</p>`}
${events.length > 0 && html`${eventTable(events)}<p>${all(clientId, 'All events of this client')} · ${all(softwareId, 'All events of its software')}</p>`}`;
}

export async function applicationPage(
  applications: Applications,
  application: Application,
  history: RecentHistory,
  query: Query,
): Promise<Page> {
  const { clientId, name } = application;
  const [suspensions, contacts] = await Promise.all([
    suspensionsOf(applications, application),
    applications.technicalContacts(clientId),
  ]);
  const content = html`<h1><bdi>${name}</bdi> ${statusBadges(application)}</h1>
${notices(application, suspensions, history, query)}
${actions(application, suspensions, returnPageOf(query))}
${overview(application, contacts)}
${historySection(application, history)}
${section('Attributes', claims(application.attributes, application.attributeDescriptions))}
${section('Metadata', claims(Object.fromEntries(Object.entries(application.metadata).sort(([a], [b]) => a.localeCompare(b)))))}`;
  return { title: name, content };
}
