import type { ApplicationPage, Applications } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from '../../../src/html.ts';
import { certificateEnd, counted, statusBadges } from '../parts/badges.ts';
import { contactList, contactsOf } from '../parts/contacts.ts';
import { day, time } from '../parts/dates.ts';
import { emptyState, type Page, pager, table } from '../parts/layout.ts';
import { filtersOf, link, type Query, toListQuery } from '../parts/query.ts';
import { CSV_FILE } from './csv.ts';

const STATUSES = { '': 'Any', active: 'Not suspended', suspended: 'Suspended' };

function nameCell({ clientId, name, orgName, orgId }: Application, filters: Query): Html {
  return html`<a class="name" href="${link({ id: clientId, ...filters })}"><bdi>${name}</bdi></a> <small><bdi>${orgName ?? orgId}</bdi></small>`;
}

const idCell = (id: string): Html => html`<code class="id">${id}</code>`;

const SHARED_HEADINGS = ['Client id', 'Environment', 'Status'];

function sharedCells(application: Application): Html[] {
  const { clientId, environment, roles } = application;
  return [idCell(clientId), html`${environment} <small>${roles.join(', ')}</small>`, statusBadges(application)];
}

function usualTable(items: Application[], filters: Query): Html {
  const rows = items.map((each) => [
    nameCell(each, filters),
    idCell(each.softwareId),
    ...sharedCells(each),
    time(each.createdAt),
    certificateEnd(each),
  ]);
  return html`<div class="list">${table(['Name', 'ID', ...SHARED_HEADINGS, 'Registered', 'Certificate ends'], rows)}</div>`;
}

async function expiryTable(
  applications: Applications,
  { items, total = 0 }: ApplicationPage,
  filters: Query,
  end: Date,
): Promise<Html> {
  const contacts = await contactsOf(applications, items);
  const rows = items.map((each, place) => [
    nameCell(each, filters),
    ...sharedCells(each),
    certificateEnd(each),
    contactList(contacts[place] ?? []),
  ]);
  return html`<p role="status"><strong>${counted(total, 'application')}</strong> with a certificate that has ended or ends by ${day(new Date(end.getTime() - 1))}, soonest first.</p>
<div class="list">${table(['Name', ...SHARED_HEADINGS, 'Certificate ends', 'Technical contact'], rows)}</div>`;
}

function form({ search, status, expiringWithinDays }: Query): Html {
  const options = Object.entries(STATUSES).map(
    ([value, label]) => html`<option value="${value}"${value === status && html` selected`}>${label}</option>`,
  );
  return html`<form class="fields" role="search">
<div class="wide"><label for="search">Search applications</label>
<input id="search" type="search" name="search" value="${search}" placeholder="Name, organisation, FCA number or id"></div>
<div><label for="status">Status</label><select id="status" name="status">${options}</select></div>
<div><label for="days">Certificate ends within (days)</label>
<input id="days" type="number" min="0" name="expiringWithinDays" value="${expiringWithinDays}"></div>
<button class="primary">Search</button>
<button name="download" value="${CSV_FILE}">Download as CSV</button>
${(search || status || expiringWithinDays) && html`<a class="button" href="${link()}">Show all</a>`}
</form>`;
}

function nothingFound({ search, status, expiringWithinDays, cursor }: Query): Html {
  if (cursor) return emptyState('No more applications', 'This is the end of the list.');
  if (expiringWithinDays)
    return emptyState('Nothing matches', 'An application whose certificate is not known is left out by this filter.');
  if (status) return emptyState('Nothing matches', 'Try any status.');
  if (!search) return emptyState('No applications yet', 'A TPP’s application appears here as soon as it registers.');
  return emptyState(
    `Nothing matches “${search}”`,
    'Try part of a name or an organisation, an FCA number, or the first 8 or more characters of a client, software or organisation id.',
  );
}

function historyLink(search: string): Html {
  return html`<p>A TPP that was refused or deleted has no application. <a href="${link({ view: 'history', search })}">Search History for “<bdi>${search}</bdi>”</a></p>`;
}

async function results(applications: Applications, filters: Query, cursor: string | undefined): Promise<Html> {
  const query = toListQuery(filters);
  const page = await applications.list({ ...query, cursor });
  const [current, end] = [{ ...filters, cursor }, query.expiringBefore];
  const labels: [string, string] | undefined = end && ['Soonest', 'Later'];
  const elsewhere = filters.search && historyLink(filters.search);
  if (page.items.length === 0)
    return html`${form(filters)}${nothingFound(current)}${elsewhere}${pager(current, undefined, labels)}`;
  return html`${form(filters)}
${end ? await expiryTable(applications, page, filters, end) : usualTable(page.items, filters)}
${elsewhere}${pager(current, page.cursor, labels)}`;
}

/** Anyone can forge the query, so the notice shows only if the client really is gone. */
async function deletedNotice(
  applications: Applications,
  { deleted, name = 'The application' }: Query,
): Promise<Html | false> {
  if (!deleted || (await applications.get(deleted))) return false;
  return html`<p class="notice good" role="status"><strong><bdi>${name}</bdi></strong> is deleted, and the tokens of its client <code>${deleted}</code> no longer work.
<a href="${link({ view: 'history', search: deleted })}">See its history</a></p>`;
}

export async function listPage(applications: Applications, query: Query): Promise<Page> {
  const filters = filtersOf(query);
  const body = await results(applications, filters, query.cursor);
  const content = html`<h1>Applications</h1>
${query.done === 'delete' && (await deletedNotice(applications, query))}
${body}`;
  return { title: 'Applications', menu: 'Applications', content };
}
