import type { Suspension } from '../../../src/applications/api.ts';
import { actorOf } from './events.ts';
import { type Html, html } from './html.ts';
import { time } from './layout.ts';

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
