import type { Application } from '../../../src/domain/application.ts';
import { type Html, html } from '../../../src/html.ts';
import { day, daysUntil } from './dates.ts';

/** A certificate that ends sooner than this is pointed out. */
const SOON_DAYS = 30;

export function badge(tone: 'good' | 'warn' | 'bad', text: string): Html {
  return html`<span class="badge ${tone}">${text}</span>`;
}

/** The roles of its statement that an active licence no longer has. */
export function lostRoles({ roles, licence }: Application): string[] {
  return roles.filter((role) => licence?.active && licence.roles?.includes(role) === false);
}

/** A label for a lost directory, licence or roles. An application's `status` reflects none of them. */
export function lossOf(application: Application): string | undefined {
  if (application.isDirectoryGone) return 'Directory gone';
  if (application.licence?.active === false) return 'Licence lost';
  const { length } = lostRoles(application);
  if (length === 0) return undefined;
  return length === application.roles.length ? 'All roles lost' : 'Role lost';
}

/** Whether something other than a suspension stops the application. */
export function isStoppedByLoss(application: Application): boolean {
  const loss = lossOf(application);
  return loss !== undefined && loss !== 'Role lost';
}

export function statusBadges(application: Application): Html {
  const [loss, isStopped] = [lossOf(application), isStoppedByLoss(application)];
  const status =
    application.status === 'suspended' ? badge('warn', 'Suspended') : !isStopped && badge('good', 'Active');
  return html`${status}${status && loss && ' '}${loss && badge(isStopped ? 'bad' : 'warn', loss)}`;
}

/** The day on which a certificate ends, with a warning if that is soon. */
export function expiryDay(expiresAt: Date): Html {
  const days = daysUntil(expiresAt);
  const left = days === 0 ? 'Today' : `In ${counted(days, 'day')}`;
  const warning = expiresAt.getTime() < Date.now() ? badge('bad', 'Ended') : days <= SOON_DAYS && badge('warn', left);
  return html`${day(expiresAt)}${warning && html` ${warning}`}`;
}

export function certificateEnd({ certificate }: Application): Html {
  return certificate ? expiryDay(certificate.expiresAt) : html`<span class="soft">Not known</span>`;
}

/** A count and its noun: `1 client`, `2 clients`. */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-GB')} ${noun}${count === 1 ? '' : 's'}`;
}
