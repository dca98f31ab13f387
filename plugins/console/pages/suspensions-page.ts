import type { Applications, Suspension } from '../../../src/applications/api.ts';
import { type Html, html } from '../../../src/html.ts';
import { confirmationButton } from '../parts/confirmation.ts';
import { time } from '../parts/dates.ts';
import { actorOf } from '../parts/event-text.ts';
import { emptyState, type Page, table } from '../parts/layout.ts';
import { link, partyQuery, type Query, targetOf } from '../parts/query.ts';
import { clientsOf, kindOf, stillStopped } from '../parts/suspension.ts';

const HEADINGS = ['Name', 'Reason', 'Stops', 'Suspended', 'Action'];
/** The most calls of `lookUpNames` for a page, since each searches the whole list. */
const MAX_LOOK_UPS = 50;

interface Names {
  softwareName?: string;
  orgName?: string;
}

const idOf = ({ target }: Suspension): string => target.softwareId ?? target.orgId;

/** Finds names for a suspension whose event has none, because a restore or an earlier release made it. */
async function lookUpNames(applications: Applications, { target }: Suspension): Promise<Names> {
  const [found] = (await applications.list({ softwareId: target.softwareId, orgId: target.orgId, limit: 1 })).items;
  return { softwareName: found?.name, orgName: found?.orgName };
}

function nameOf(suspension: Suspension, { softwareName, orgName }: Names = {}): string {
  return (kindOf(suspension) === 'firm' ? orgName : softwareName) ?? idOf(suspension);
}

function row(suspension: Suspension, names: Names | undefined): Html[] {
  const { target, event, revision } = suspension;
  const [isFirm, search] = [kindOf(suspension) === 'firm', idOf(suspension)];
  return [
    html`<strong><bdi>${nameOf(suspension, names)}</bdi></strong>${!isFirm && html`<small><bdi>${names?.orgName}</bdi></small>`}
<small><a href="${link({ search })}">Applications</a> · <a href="${link({ view: 'history', search })}">History</a></small>`,
    event?.reason
      ? html`<bdi>${event.reason}</bdi>`
      : html`<span class="soft">${event ? 'None given' : 'Not known'}</span>`,
    html`${isFirm ? 'A whole firm' : 'One software'}, in ${target.environment} <code class="id">${search}</code>`,
    event ? html`${time(event.time)}<small>by ${actorOf(event)}</small>` : html`<span class="soft">Not known</span>`,
    confirmationButton('Resume…', { ...partyQuery(target), revision, confirm: 'resume' }),
  ];
}

/** Confirms the operator's last action, but only if it still holds, as the page may be reloaded later. */
async function notice(applications: Applications, query: Query): Promise<Html | false> {
  if (query.done !== 'suspend' && query.done !== 'resume') return false;
  const now = await applications.suspension(targetOf(query));
  if (now.suspended !== (query.done === 'suspend')) return false;
  const others = !now.suspended && (await stillStopped(applications, now, await clientsOf(applications, now.target)));
  return html`<div role="status"><p class="notice good">${now.suspended ? 'Suspended' : 'Resumed'} the ${kindOf(now)} <bdi>${nameOf(now, now.event)}</bdi>.</p>
${others}</div>`;
}

function firmForm(served: readonly string[]): Html {
  const options = ['production', 'sandbox'].map(
    (name) => html`<option value="${name}">${name}${!served.includes(name) && ' (not served)'}</option>`,
  );
  return html`<h2>Suspend a firm by its id</h2>
<p class="soft">For a firm that has no application. Give its id at the directory, and not its FCA number. Suspend any other from one of its applications.</p>
<form class="fields">
<div class="wide"><label for="orgId">Organisation id</label><input id="orgId" name="orgId" required pattern=".*\\S.*" spellcheck="false"></div>
<div><label for="environment">Environment</label><select id="environment" name="environment" required>
<option value="">Choose</option>${options}</select></div>
<button name="confirm" value="suspend">Suspend firm…</button>
</form>`;
}

export async function suspensionsPage(applications: Applications, query: Query): Promise<Page> {
  const rows: Html[][] = [];
  let lookUps = 0;
  for (const suspension of await applications.suspensions()) {
    const isNamed = suspension.event?.orgName !== undefined || lookUps++ >= MAX_LOOK_UPS;
    rows.push(row(suspension, isNamed ? suspension.event : await lookUpNames(applications, suspension)));
  }
  const content = html`<h1>Suspensions</h1>
${await notice(applications, query)}
${rows.length > 0 ? html`<div class="suspensions">${table(HEADINGS, rows)}</div>` : emptyState('Nothing is suspended', 'A suspended software or firm is listed here, also after its last client is deleted.')}
${firmForm(applications.environments())}`;
  return { title: 'Suspensions', menu: 'Suspensions', content };
}
