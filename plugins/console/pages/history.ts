import type { Applications } from '../../../src/applications/api.ts';
import type { History } from '../../../src/applications/history/api.ts';
import type { AuditEvent } from '../../../src/domain/audit.ts';
import { eventTable, historyWarning } from '../parts/events.ts';
import { type Html, html, link } from '../parts/html.ts';
import { emptyState, type Page, pager } from '../parts/layout.ts';
import type { Query } from '../parts/query.ts';

/** The name of each client that the events mention and that still exists, by client id. */
async function applicationNames(applications: Applications, events: AuditEvent[]): Promise<Map<string, string>> {
  const ids = new Set(events.flatMap(({ clientId, claimedClientId }) => clientId ?? claimedClientId ?? []));
  const found = await Promise.all([...ids].map((id) => applications.get(id)));
  return new Map(found.flatMap((application) => (application ? [[application.clientId, application.name]] : [])));
}

const NOT_RECORDED = html`<p>These calls are not recorded:</p>
<ul>
<li>A call that succeeds, unless it changes a client.</li>
<li>A token call that names no known client, and has no certificate or one that the bank does not trust.</li>
<li>An authorisation request that names no known client.</li>
<li>A call that fails before it reaches the provider, as in the TLS handshake or at a proxy.</li>
<li>A call to the bank’s APIs, and any call of the bank’s own clients.</li>
</ul>
<p>The oldest events make room for new ones, and only part of a flood of unproved calls is kept.</p>`;

function nothingFound({ search, refusals, cursor }: Query): Html {
  if (cursor) return emptyState('No older events', 'This is the end of the history.');
  const noun = refusals ? 'refusal' : 'event';
  if (!search) return emptyState(`No ${noun}s`, 'Registrations, changes and refusals are listed here.', NOT_RECORDED);
  const advice = 'Give part of a name, a whole interaction id, or the first 8 or more characters of another id.';
  return emptyState(`No ${noun} has the id or name “${search}”`, advice, NOT_RECORDED);
}

export async function historyPage(
  applications: Applications,
  history: History | undefined,
  query: Query,
): Promise<Page> {
  // Staff paste an interaction id from a TPP's log, often with the header's name or quotes around it.
  const search = query.search?.replace(/^[\s"']*(?:x-fapi-interaction-id[\s"']*[:=][\s"']*)?|[\s"',]*$/gi, '');
  const { refusals } = query;
  const current = { view: 'history', search, refusals, cursor: query.cursor };
  const { items = [], cursor } =
    (await history?.list({ search, refusals: Boolean(refusals), cursor: query.cursor })) ?? {};
  const warning = historyWarning(history);
  const content = html`<h1>History</h1>
${warning && html`<p class="notice warn" role="status">${warning}</p>`}
<form class="fields" role="search">
<input type="hidden" name="view" value="history">
<div class="wide"><label for="search">Interaction id, name, or a client, software or organisation id</label>
<input id="search" type="search" name="search" value="${search}" placeholder="x-fapi-interaction-id, or part of a name" spellcheck="false"></div>
<label class="choice"><input type="checkbox" name="refusals" value="only"${Boolean(refusals) && html` checked`}><span>Refusals only</span></label>
<button class="primary">Search</button>
${(search || refusals) && html`<a class="button" href="${link({ view: 'history' })}">Show all</a>`}
</form>
${items.length > 0 ? eventTable(items, await applicationNames(applications, items)) : nothingFound(current)}
${pager(current, cursor)}`;
  return { title: 'History', menu: 'History', content };
}
