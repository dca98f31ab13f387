import type { Applications, History, StaffApi, Suspension } from '../../../src/applications/api.ts';
import { type Application, partsOf, UNCHANGED } from '../../../src/domain/application.ts';
import type { AuditEvent } from '../../../src/domain/audit.ts';
import { type Html, html } from '../../../src/html.ts';
import { time } from '../parts/dates.ts';
import { eventText } from '../parts/event-text.ts';
import type { Page } from '../parts/layout.ts';
import { link, type Query, returnPageOf } from '../parts/query.ts';
import { clientsOf, kindOf, statusChangeText, stillStopped, suspensionsOf } from '../parts/suspension.ts';
import { registeredSubject } from './confirm-client-change.ts';

// The pages that are shown instead of a confirmation or an action, when the operator saw an older revision.

const change = (text: Html): Html => html`<div class="notice warn">${text}</div>`;

function outdatedPage(query: Query, text: Html): Page {
  const content = html`<div class="card prose"><h1>Nothing was changed</h1>
<div role="alert">${text}</div>
<p class="row"><a class="button" href="${link(returnPageOf(query))}">See how it stands now</a></p></div>`;
  return { status: 409, title: 'Nothing was changed', content };
}

export async function changedStatusPage(applications: Applications, now: Suspension, query: Query): Promise<Page> {
  const text = html`<p>Your page was out of date. This ${kindOf(now)} is now ${!now.suspended && 'not '}suspended.</p>
${now.revision !== UNCHANGED && change(statusChangeText(now))}
${!now.suspended && (await stillStopped(applications, now, await clientsOf(applications, now.target)))}`;
  return outdatedPage(query, text);
}

async function lastUpdate(history: History, application: Application): Promise<Html> {
  const { clientId } = application;
  const filter = (event: AuditEvent): boolean =>
    event.clientId === clientId && (event.type === 'updated' || event.type === 'imported');
  // The history may be off, or fail, and the client itself still shows the result.
  const [event] = (await history.list({ search: clientId, filter, limit: 1 }).catch(() => {}))?.items ?? [];
  const subject = registeredSubject(application);
  return html`${event ? html`${eventText(event)}<small>${time(event.time)}</small>` : html`<p><strong>The client was updated.</strong></p>`}
${subject && html`<p>The client now has the subject <bdi>${subject}</bdi>.</p>`}`;
}

export async function changedApplicationPage(
  { applications, history }: StaffApi,
  application: Application,
  seenRevision: string,
  query: Query,
): Promise<Page> {
  const [seen, now] = [partsOf(seenRevision), partsOf(application.revision)];
  const changed = (await suspensionsOf(applications, application)).filter(
    (suspension) => suspension.revision !== (seen[kindOf(suspension)] ?? UNCHANGED),
  );
  const text = html`<p>Your page was out of date. <bdi>${application.name}</bdi> has changed since:</p>
${seen.client !== now.client && change(await lastUpdate(history, application))}
${changed.map(statusChangeText).map(change)}`;
  return outdatedPage(query, text);
}
