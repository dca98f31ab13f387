import type { History } from '../../../src/applications/api.ts';
import { isTurnedOff } from '../../../src/applications/history/history.ts';
import { type AuditEvent, isProved, isStatusChange } from '../../../src/domain/audit.ts';
import { type Html, html } from '../../../src/html.ts';
import { badge } from './badges.ts';
import { time } from './dates.ts';
import { table } from './layout.ts';
import { link } from './query.ts';

const TITLES: Partial<Record<AuditEvent['type'], string>> = {
  unconfirmed: 'Unconfirmed',
  registered: 'Registered',
  updated: 'Updated',
  imported: 'Imported',
  deleted: 'Deleted',
  suspended: 'Suspended',
  resumed: 'Resumed',
  refused: 'Refused',
  client_refused: 'Refused',
  token_revoked: 'Token revoked',
  licence_changed: 'Licence changed',
};

const CALLS = { register: 'registration', read: 'reading its registration', update: 'update', delete: 'deletion' };

/** A warning that the bank's own set-up keeps events out of the history, if it does. */
export function historyWarning(history: History): string | undefined {
  return isTurnedOff(history)
    ? 'History is turned off (history: false), so this instance records no events. Any shown are from before that, or from other instances.'
    : undefined;
}

export function actorOf({ actor }: AuditEvent): Html {
  return actor.kind === 'tpp' ? html`the TPP` : html`<bdi>${actor.name ?? 'the bank'}</bdi>`;
}

function nameOf(event: AuditEvent): string {
  const { type, softwareId, subjectDn } = event;
  if (subjectDn) return 'Subject changed';
  if (isStatusChange(event) && !softwareId) return `Firm ${type}`;
  // An instance of a later release may write types that this one does not know.
  return TITLES[type] ?? type;
}

function titleOf(event: AuditEvent): Html {
  const { type, licence, call, endpoint } = event;
  if (licence) return html`<strong>${licence.active ? TITLES[type] : 'Licence lost'}</strong>`;
  const title = html`<strong>${nameOf(event)}</strong>`;
  if (endpoint) return html`${title} at the ${endpoint.replaceAll('_', ' ')} endpoint`;
  return call ? html`${title} at ${CALLS[call] ?? call}` : html`${title} by ${actorOf(event)}`;
}

function detailOf({ description, reason, licence }: AuditEvent): string | undefined {
  if (!licence?.active) return description ?? reason ?? licence?.reason;
  return licence.roles ? `Active, with the roles: ${licence.roles.join(', ') || 'none'}` : 'Active';
}

/** What happened and why. */
export function eventText(event: AuditEvent): Html {
  const { status, error, check, subjectDn } = event;
  const detail = detailOf(event);
  return html`<div>${titleOf(event)}</div>
${detail && html`<div><bdi>${detail}</bdi></div>`}
${subjectDn && html`<small>From <bdi>${subjectDn.from}</bdi></small><small>To <bdi>${subjectDn.to}</bdi></small>`}
${status && html`<small><code>${status} ${error}</code>${check && html` · failed check: <code>${check}</code>`}</small>`}`;
}

export function searchLink(id: string): Html {
  return html`<a href="${link({ view: 'history', search: id })}"><code class="id">${id}</code></a>`;
}

function applicationCell(event: AuditEvent, names: ReadonlyMap<string, string>): Html {
  const { actor, clientId, claimedClientId, softwareId, orgId, orgName, thumbprint } = event;
  const id = clientId ?? claimedClientId ?? '';
  const name = html`<bdi>${event.softwareName ?? names.get(id)}</bdi>`;
  const isUnproved = actor.kind === 'tpp' && !isProved(event);
  const labelled = (label: string, given: string | undefined): Html | undefined =>
    given
      ? html`<div>${isUnproved && html`${badge('warn', 'Unproved')} `}<span class="soft">${label}</span> ${searchLink(given)}</div>`
      : undefined;
  return html`${names.has(id) ? html`<a class="name" href="${link({ id })}">${name}</a>` : html`<span class="name">${name}</span>`}
${orgName && html`<div><bdi>${orgName}</bdi></div>`}
${labelled('Client', id)}
${labelled('Software', softwareId)}
${!clientId && labelled('Firm', orgId)}
${isUnproved && html`<small>${thumbprint ? html`Certificate <code>${thumbprint}</code>` : 'No certificate'}</small>`}`;
}

/** `names` has the clients to link to: each one's name by its id. */
export function eventTable(events: AuditEvent[], names: ReadonlyMap<string, string> = new Map()): Html {
  const rows = events.map((event) => [
    time(event.time),
    eventText(event),
    applicationCell(event, names),
    event.interactionId ? searchLink(event.interactionId) : html``,
  ]);
  const hasUnproved = events.some((event) => (event.claimedClientId ?? event.softwareId) && !isProved(event));
  return html`<div class="events">${table(['Time', 'Event', 'Application', 'Interaction id'], rows)}</div>
${hasUnproved && html`<p class="soft">An unproved id is one that the caller named but did not show to be its own. Client ids and statements are public, so the call may be anyone’s.</p>`}`;
}
