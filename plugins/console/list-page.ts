import type { ApplicationPage, Applications } from '../../src/applications/api.ts';
import type { Application } from '../../src/applications/application.ts';
import { type Html, html, link } from './html.ts';
import { type Page, statusBadge, time } from './layout.ts';

const PAGE_SIZE = 25;
/** How long one page view goes on following a search through a large store. */
const SEARCH_MS = 3000;

interface Query {
  search: string | undefined;
  cursor: string | undefined;
  deleted: boolean;
}

async function fillPage(applications: Applications, { search, cursor }: Query): Promise<ApplicationPage> {
  const page: ApplicationPage = { items: [], cursor };
  const deadline = performance.now() + SEARCH_MS;
  do {
    const next = await applications.list({ search, cursor: page.cursor, limit: PAGE_SIZE - page.items.length });
    page.items.push(...next.items);
    page.cursor = next.cursor;
  } while (page.cursor && page.items.length < PAGE_SIZE && performance.now() < deadline);
  return page;
}

function row(application: Application): Html {
  const { clientId, softwareId, name, orgName, orgId, environment, roles, createdAt } = application;
  return html`<tr>
<td data-label="ID" class="whole"><code>${softwareId}</code></td>
<td data-label="Name"><a href="${link({ id: clientId })}"><bdi>${name}</bdi></a></td>
<td data-label="Organisation"><bdi>${orgName ?? orgId}</bdi></td>
<td data-label="Environment" class="whole">${environment}</td>
<td data-label="Roles">${roles.join(', ')}</td>
<td data-label="Status">${statusBadge(application)}</td>
<td data-label="Registered">${time(createdAt)}</td>
</tr>`;
}

function table(items: Application[]): Html {
  const headings = ['ID', 'Name', 'Organisation', 'Environment', 'Roles', 'Status', 'Registered'];
  return html`<table class="card">
<thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
<tbody>${items.map(row)}</tbody>
</table>`;
}

function emptyState({ search, cursor }: Query, hasMore: boolean): Html {
  let [title, advice] = ['No applications yet', 'A TPP’s application appears here as soon as it registers.'];
  if (hasMore) [title, advice] = ['No match so far', 'There are older applications still to search.'];
  else if (cursor) [title, advice] = ['No older applications', 'This is the end of the list.'];
  else if (search) {
    [title, advice] = [
      `Nothing matches “${search}”`,
      'Try part of a name or an organisation, or a whole client, software or organisation id.',
    ];
  }
  return html`<div class="card prose"><h2>${title}</h2><p class="soft">${advice}</p></div>`;
}

export async function listPage(applications: Applications, query: Query): Promise<Page> {
  const { search, deleted } = query;
  const { items, cursor } = await fillPage(applications, query);
  const content = html`<h1>Applications</h1>
${deleted && html`<p class="notice active" role="status">The application is deleted, and its tokens no longer work.</p>`}
<form class="row" role="search">
<label class="unseen" for="search">Search applications</label>
<input id="search" type="search" name="search" value="${search}" placeholder="Name, organisation or id">
<button class="primary">Search</button>
${search && html`<a href="${link()}">Show all</a>`}
</form>
${items.length > 0 ? table(items) : emptyState(query, cursor !== undefined)}
<nav class="row" aria-label="Pages">
${query.cursor && html`<a class="button" href="${link({ search })}">Newest</a>`}
${cursor && html`<a class="button" rel="next" href="${link({ search, cursor })}">Older</a>`}
</nav>`;
  return { title: 'Applications', content };
}
