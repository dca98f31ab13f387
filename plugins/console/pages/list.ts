import type { Applications } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/applications/application.ts';
import { MissingStore } from '../../../src/applications/error.ts';
import { certificateEnd, statusBadges } from '../parts/condition.ts';
import { type Html, html, link } from '../parts/html.ts';
import { emptyState, type Page, pager, table, time } from '../parts/layout.ts';
import { filtersOf, type Query, toListQuery } from '../parts/query.ts';
import { CSV_FILE } from './csv.ts';

const HEADINGS = ['ID', 'Name', 'Client id', 'Environment', 'Status', 'Registered', 'Certificate ends'];
const STATUSES = { '': 'Any', active: 'Not suspended', suspended: 'Suspended' };

function row(application: Application): Html[] {
  const { clientId, softwareId, name, orgName, orgId, environment, roles, createdAt } = application;
  return [
    html`<code class="id">${softwareId}</code>`,
    html`<a class="name" href="${link({ id: clientId })}"><bdi>${name}</bdi></a> <small><bdi>${orgName ?? orgId}</bdi></small>`,
    html`<code class="id">${clientId}</code>`,
    html`${environment} <small>${roles.join(', ')}</small>`,
    statusBadges(application),
    time(createdAt),
    certificateEnd(application),
  ];
}

function searchField(label: string, hint: string, search: string | undefined): Html {
  return html`<div class="wide"><label for="search">${label}</label>
<input id="search" type="search" name="search" value="${search}" placeholder="${hint}"></div>`;
}

function form({ search, status, expiringWithinDays }: Query): Html {
  const options = Object.entries(STATUSES).map(
    ([value, label]) => html`<option value="${value}"${value === status && html` selected`}>${label}</option>`,
  );
  return html`<form class="fields" role="search">
${searchField('Search applications', 'Name, organisation or id', search)}
<div><label for="status">Status</label><select id="status" name="status">${options}</select></div>
<div><label for="days">Certificate ends within (days)</label>
<input id="days" type="number" min="0" name="expiringWithinDays" value="${expiringWithinDays}"></div>
<button class="primary">Search</button>
${(search || status || expiringWithinDays) && html`<a class="button" href="${link()}">Show all</a>`}
</form>`;
}

function nothingFound({ search, status, expiringWithinDays, cursor }: Query): Html {
  if (cursor) return emptyState('No older applications', 'This is the end of the list.');
  if (expiringWithinDays)
    return emptyState('Nothing matches', 'An application whose certificate is not known is left out by this filter.');
  if (status) return emptyState('Nothing matches', 'Try any status.');
  if (!search) return emptyState('No applications yet', 'A TPP’s application appears here as soon as it registers.');
  return emptyState(
    `Nothing matches “${search}”`,
    'Try part of a name or an organisation, or the first 8 or more characters of a client, software or organisation id.',
  );
}

async function results(applications: Applications, filters: Query, cursor: string | undefined): Promise<Html> {
  const page = await applications.list({ ...toListQuery(filters), cursor });
  const download = html`<a href="${link({ ...filters, download: CSV_FILE })}">Download as CSV</a>`;
  return html`${form(filters)}
${page.items.length > 0 ? table(HEADINGS, page.items.map(row)) : nothingFound({ ...filters, cursor })}
<div class="spread">${pager({ ...filters, cursor }, page.cursor)}${page.items.length > 0 && download}</div>`;
}

/** With no store of ours there is no list, but the host's adapter still finds a client by its id. */
async function lookUp(applications: Applications, { search }: Query, { message }: MissingStore): Promise<Html> {
  const found = search && (await applications.get(search));
  return html`<p class="notice warn" role="status">${message}. You can still open an application by its client id, and delete it.</p>
<form class="fields" role="search">${searchField('Client id', 'The whole id', search)}<button class="primary">Search</button></form>
${search && (found ? table(HEADINGS, [row(found)]) : emptyState(`Nothing matches “${search}”`, 'Give a whole client id.'))}`;
}

export async function listPage(applications: Applications, query: Query): Promise<Page> {
  const filters = filtersOf(query);
  const body = await results(applications, filters, query.cursor).catch((error) => {
    if (error instanceof MissingStore) return lookUp(applications, filters, error);
    throw error;
  });
  const content = html`<h1>Applications</h1>
${query.done === 'delete' && html`<p class="notice good" role="status">The application is deleted, and its tokens no longer work.</p>`}
${body}`;
  return { title: 'Applications', menu: 'Applications', content };
}
