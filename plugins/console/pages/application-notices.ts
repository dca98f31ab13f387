import type { Suspension } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type AuditEvent, isProved } from '../../../src/domain/audit.ts';
import { type Html, html } from '../../../src/html.ts';
import { badge, isStoppedByLoss, lostRoles } from '../parts/badges.ts';
import { time } from '../parts/dates.ts';
import { eventText, searchLink } from '../parts/event-text.ts';
import type { Query } from '../parts/query.ts';
import { kindOf, statusChangeText } from '../parts/suspension.ts';
import { registeredSubject } from './confirm-client-change.ts';
import type { RecentHistory } from './recent-history.ts';

/** Confirms the operator's last action, but only if it still holds, as the page may be reloaded later. */
function doneNotice(application: Application, suspensions: Suspension[], { done, orgId }: Query): Html | false {
  const say = (text: Html): Html => html`<p class="notice good" role="status">${text}</p>`;
  if (done === 'subject') return say(html`Its subject is now <bdi>${registeredSubject(application)}</bdi>.`);
  const lifted = suspensions.find((each) => kindOf(each) === (orgId ? 'firm' : 'software'));
  if (done !== 'resume' || lifted?.suspended !== false) return false;
  if (application.status === 'suspended')
    return say(
      html`That suspension is lifted, but the one below still stops it: its ${orgId ? 'software' : 'firm'} is suspended.`,
    );
  return say(html`Resumed. ${!isStoppedByLoss(application) && 'Its unexpired tokens work again.'}`);
}

function suspensionNotice(suspension: Suspension): Html {
  const { environment } = suspension.target;
  const whose = kindOf(suspension) === 'firm' ? 'any software of this firm' : 'this software';
  return html`<div class="notice warn" role="status">${statusChangeText(suspension)}
<p>No ${environment} client of ${whose} can get or use a token, and no new one can register.</p></div>`;
}

const DIRECTORY_GONE = html`<div class="notice bad"><p><strong>Directory gone.</strong> The bank’s option <code>directories</code> no longer has the directory of its statement.</p>
<p>Its calls are refused and its tokens are inactive, until that directory is put back.</p></div>`;

function licenceNotice(application: Application): Html | false {
  const { licence } = application;
  if (licence?.active === false) {
    return html`<div class="notice bad"><p><strong>Licence lost.</strong> <bdi>${licence.reason ?? 'The register gave no reason.'}</bdi></p>
<p>Its calls are refused and its tokens are inactive, until the register says that it is authorised again.</p></div>`;
  }
  const lost = lostRoles(application);
  return (
    lost.length > 0 &&
    html`<p class="notice warn"><strong>Its licence no longer has ${lost.join(', ')}.</strong> Neither new nor issued tokens have the scopes that need ${lost.length > 1 ? 'those roles' : 'that role'}.</p>`
  );
}

function whenOf({ time: at, interactionId }: AuditEvent): Html {
  return html`<small>${time(at)}${interactionId && html` · interaction id ${searchLink(interactionId)}`}</small>`;
}

function refusalCard(event: AuditEvent): Html {
  return html`<section class="card refusal" aria-labelledby="refusal"><h2 id="refusal">Latest refusal</h2>
${eventText(event)}
${whenOf(event)}</section>`;
}

function unprovedCard(event: AuditEvent): Html {
  return html`<section class="card refusal unproved" aria-labelledby="unproved">
<h2 id="unproved">${badge('warn', 'Unproved')} A call in its name was refused</h2>
${eventText(event)}
${whenOf(event)}
<small>The caller did not prove that it is this TPP, so the call may be anyone’s.</small></section>`;
}

function browserCard(event: AuditEvent): Html {
  return html`<section class="card refusal unproved" aria-labelledby="browser"><h2 id="browser">Last refused in a customer’s browser</h2>
${eventText(event)}
${whenOf(event)}
${!isProved(event) && html`<small>The link was not proved to be this TPP’s, so it may be anyone’s.</small>`}</section>`;
}

/** The notices at the top of an application's page: the last action, and whatever stops the TPP or last refused it. */
export function notices(
  application: Application,
  suspensions: Suspension[],
  history: RecentHistory,
  query: Query,
): Html {
  return html`${doneNotice(application, suspensions, query)}
${suspensions.filter(({ suspended }) => suspended).map(suspensionNotice)}
${application.isDirectoryGone && DIRECTORY_GONE}
${licenceNotice(application)}
${history.refusal && refusalCard(history.refusal)}
${history.unproved && unprovedCard(history.unproved)}
${history.inBrowser && browserCard(history.inBrowser)}`;
}
