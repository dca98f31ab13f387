import type { Applications } from '../../../src/applications/api.ts';
import type { AuditEvent } from '../../../src/applications/audit.ts';
import type { History } from '../../../src/applications/history/api.ts';
import { eventTable, gapIn } from '../parts/events.ts';
import { type Html, html, link } from '../parts/html.ts';
import { emptyState, type Page, pager } from '../parts/layout.ts';
import type { Query } from '../parts/query.ts';

/** The names of those of the events' clients that still exist. */
async function namesIn(applications: Applications, events: AuditEvent[]): Promise<Map<string, string>> {
  const ids = new Set(events.flatMap(({ clientId }) => clientId ?? []));
  const found = await Promise.all([...ids].map((id) => applications.get(id)));
  return new Map(found.flatMap((application) => (application ? [[application.clientId, application.name]] : [])));
}

function nothingFound({ search, cursor }: Query): Html {
  if (cursor) return emptyState('No older events', 'This is the end of the history.');
  if (!search) return emptyState('No events', 'Registrations, changes and refusals are listed here.');
  return emptyState(
    `No event has the id “${search}”`,
    'Give a whole id. A token call that succeeds leaves no event, and the oldest events make room for new ones.',
  );
}

export async function historyPage(
  applications: Applications,
  history: History | undefined,
  query: Query,
): Promise<Page> {
  // An id often comes with its header's name or its quotes, as a TPP's log has it.
  const search = query.search?.replace(/^[\s"']*(?:x-fapi-interaction-id[\s"']*[:=][\s"']*)?|[\s"',]*$/gi, '');
  const shown = { view: 'history', search, cursor: query.cursor };
  const { items = [], cursor } = (await history?.list({ search, cursor: query.cursor })) ?? {};
  const gap = gapIn(history);
  const content = html`<h1>History</h1>
${gap && html`<p class="notice warn" role="status">${gap}</p>`}
<form class="fields" role="search">
<input type="hidden" name="view" value="history">
<div class="wide"><label for="search">Interaction id, or a client, software or organisation id</label>
<input id="search" type="search" name="search" value="${search}" placeholder="x-fapi-interaction-id" spellcheck="false"></div>
<button class="primary">Search</button>
${search && html`<a class="button" href="${link({ view: 'history' })}">Show all</a>`}
</form>
${items.length > 0 ? eventTable(items, await namesIn(applications, items)) : nothingFound(shown)}
${pager(shown, cursor)}`;
  return { title: 'History', menu: 'History', content };
}
