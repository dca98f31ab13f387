import type { Applications, Suspension } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import type { Party } from '../../../src/domain/parties.ts';
import { type Html, html } from '../../../src/html.ts';
import { time } from './dates.ts';
import { actorOf } from './event-text.ts';

export function kindOf({ target }: Suspension): 'firm' | 'software' {
  return target.softwareId === undefined ? 'firm' : 'software';
}

/** Who last suspended or resumed the software or firm, when and why. */
export function statusChangeText(suspension: Suspension): Html {
  const { suspended, event } = suspension;
  const [ofSoftware, ofFirm] = suspended ? ['Suspended', 'Firm suspended'] : ['Resumed', 'Firm resumed'];
  const what = kindOf(suspension) === 'firm' ? ofFirm : ofSoftware;
  if (!event) return html`<p><strong>${what}.</strong> It is not known by whom or why.</p>`;
  return html`<p><strong>${what}</strong> by ${actorOf(event)} on ${time(event.time)}.</p>
<p>${event.reason ? html`Reason: <bdi>${event.reason}</bdi>` : 'No reason was given.'}</p>`;
}

/** The suspension state of the application's software and of its firm. */
export function suspensionsOf(
  applications: Applications,
  { softwareId, orgId, environment }: Application,
): Promise<Suspension[]> {
  return Promise.all([{ softwareId }, { orgId }].map((id) => applications.suspension({ ...id, environment })));
}

/** The listed clients of a software or a firm. */
export async function clientsOf(
  applications: Applications,
  { softwareId, orgId, environment }: Party,
): Promise<Application[]> {
  const all: Application[] = [];
  let cursor: string | undefined;
  do {
    const page = await applications.list({ softwareId, orgId, cursor, limit: 200 });
    all.push(...page.items);
    cursor = page.cursor;
  } while (cursor);
  return all.filter((each) => each.environment === environment);
}

/** Names what stays stopped without this suspension: a software whose firm is suspended, or a firm's suspended software. */
export async function stillStopped(
  applications: Applications,
  { target, event }: Suspension,
  clients: Application[],
): Promise<Html | false> {
  const { environment } = target;
  if (target.softwareId !== undefined) {
    const orgId = clients[0]?.orgId ?? event?.orgId;
    const firm = orgId === undefined ? undefined : await applications.suspension({ orgId, environment });
    if (!firm?.suspended) return false;
    return html`<div class="notice warn"><p>Its firm is suspended, and that still stops this software.</p>${statusChangeText(firm)}</div>`;
  }
  const names = new Map<string | undefined, string>(clients.map(({ softwareId, name }) => [softwareId, name]));
  const items = (await applications.suspensions()).flatMap(({ target: { softwareId, ...other }, event: last }) =>
    softwareId && other.environment === environment && (names.has(softwareId) || last?.orgId === target.orgId)
      ? html`<li><bdi>${names.get(softwareId) ?? last?.softwareName ?? softwareId}</bdi></li>`
      : [],
  );
  return (
    items.length > 0 &&
    html`<div class="notice warn"><p>This software of the firm has a suspension of its own, which still stops it:</p><ul>${items}</ul></div>`
  );
}
