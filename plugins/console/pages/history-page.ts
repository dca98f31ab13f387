import type { Applications, History } from '../../../src/applications/api.ts';
import { type AuditEvent, isInBrowser } from '../../../src/domain/audit.ts';
import { type Html, html } from '../../../src/html.ts';
import { eventTable, historyWarning } from '../parts/event-text.ts';
import { emptyState, type Page, pager } from '../parts/layout.ts';
import { link, type Query } from '../parts/query.ts';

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

const UNNAMED = 'unnamed';

const isUnnamed = ({ softwareId, softwareName, orgName }: AuditEvent): boolean =>
  !softwareId && !softwareName && !orgName;

/** A search cannot find the refusals that came before a statement was verified, so it leads to them. */
function unnamedNote({ search, refusals }: Query): Html {
  const why = 'A TPP whose certificate or statement was refused at registration has no name or FCA number here.';
  if (refusals === UNNAMED)
    return html`<p role="status"><strong>Refusals with no name.</strong> ${why} Go by the time and the description.</p>`;
  const href = link({ view: 'history', refusals: UNNAMED });
  return html`${search && html`<p>${why} <a href="${href}">See the refusals with no name</a></p>`}`;
}

function nothingFound({ search, refusals, cursor }: Query): Html {
  if (cursor) return emptyState('No older events', 'This is the end of the history.');
  const noun = refusals ? 'refusal' : 'event';
  if (!search) return emptyState(`No ${noun}s`, 'Registrations, changes and refusals are listed here.', NOT_RECORDED);
  const advice =
    'Give part of a name, an FCA number, a whole interaction id, or the first 8 or more characters of another id.';
  return emptyState(`No ${noun} has the id or name “${search}”`, advice, NOT_RECORDED);
}

function form({ search, refusals, browsers }: Query): Html {
  const box = (name: string, value: string, given: string | undefined, label: string): Html =>
    html`<label class="choice"><input type="checkbox" name="${name}" value="${value}"${given && html` checked`}><span>${label}</span></label>`;
  return html`<form class="fields" role="search">
<input type="hidden" name="view" value="history">
<div class="wide"><label for="search">Interaction id, name, FCA number, or another id</label>
<input id="search" type="search" name="search" value="${search}" placeholder="x-fapi-interaction-id, or part of a name" spellcheck="false"></div>
${refusals === UNNAMED ? box('refusals', UNNAMED, refusals, 'Refusals with no name only') : box('refusals', 'only', refusals, 'Refusals only')}
${box('browsers', 'hide', browsers, 'Hide customers’ browsers')}
<button class="primary">Search</button>
${(search || refusals || browsers) && html`<a class="button" href="${link({ view: 'history' })}">Show all</a>`}
</form>`;
}

export async function historyPage(applications: Applications, history: History, query: Query): Promise<Page> {
  // Staff paste an interaction id from a TPP's log, often with the header's name or quotes around it.
  const search = query.search?.replace(/^[\s"']*(?:x-fapi-interaction-id[\s"']*[:=][\s"']*)?|[\s"',]*$/gi, '');
  const { refusals, browsers } = query;
  const current = { view: 'history', search, refusals, browsers, cursor: query.cursor };
  const filter = (event: AuditEvent): boolean =>
    !(browsers && isInBrowser(event)) && (refusals !== UNNAMED || isUnnamed(event));
  const { items, cursor } = await history.list({ search, refusals: Boolean(refusals), filter, cursor: query.cursor });
  const warning = historyWarning(history);
  const content = html`<h1>History</h1>
${warning && html`<p class="notice warn" role="status">${warning}</p>`}
${form(current)}
${unnamedNote(current)}
${items.length > 0 ? eventTable(items, await applicationNames(applications, items)) : nothingFound(current)}
${pager(current, cursor)}`;
  return { title: 'History', menu: 'History', content };
}
