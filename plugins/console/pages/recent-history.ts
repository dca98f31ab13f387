import type { History } from '../../../src/applications/api.ts';
import type { Application } from '../../../src/domain/application.ts';
import { type AuditEvent, isInBrowser, isProved, isRefusal, isStatusChange } from '../../../src/domain/audit.ts';
import { historyWarning } from '../parts/event-text.ts';

/** Anyone can repeat a refusal in a browser, so only a few of those are shown. */
const [SHOWN, SHOWN_IN_BROWSER] = [10, 3];
/** How many events each search reads, before those of other clients are dropped. */
const READ = 100;

/** The part of the history that an application's page shows. */
export interface RecentHistory {
  events: AuditEvent[];
  /** The latest proved refusal of its own calls, unless the cause has gone. */
  refusal?: AuditEvent;
  /** A later refusal of a caller that named this client or its software, but did not prove to be its owner. */
  unproved?: AuditEvent;
  /** The latest refusal in a customer's browser, unless the cause has gone. */
  inBrowser?: AuditEvent;
  /** Why events may be missing. */
  warning: string | undefined;
}

const newestFirst = (a: AuditEvent, b: AuditEvent): number => Date.parse(b.time) - Date.parse(a.time);

/** All but the refusals in a browser. */
async function readEvents(history: History, application: Application): Promise<AuditEvent[]> {
  const { clientId, softwareId, orgId, environment } = application;
  const filter = (event: AuditEvent): boolean => !isInBrowser(event);
  const [ofClient, ofSoftware] = await Promise.all([
    history.list({ search: clientId, filter, limit: READ }),
    history.list({
      search: softwareId,
      filter: (event) => filter(event) && (event.claimedClientId ?? softwareId) === softwareId,
      limit: READ,
    }),
  ]);
  // Filter the results by id, because a search also matches names and interaction ids, which callers choose.
  const isShared = (event: AuditEvent): boolean =>
    event.environment === environment && (event.softwareId ? event.softwareId === softwareId : event.orgId === orgId);
  const isOwn = (event: AuditEvent): boolean =>
    isStatusChange(event) ? isShared(event) : (event.clientId ?? event.claimedClientId) === clientId;
  const isOfSoftware = (event: AuditEvent): boolean =>
    event.claimedClientId === softwareId || (isShared(event) && !event.clientId && !isStatusChange(event));
  return [
    ...ofClient.items.filter(isOwn),
    ...ofSoftware.items.filter((event) => isOfSoftware(event) && !isOwn(event)),
  ].sort(newestFirst);
}

async function readInBrowser(history: History, { clientId }: Application): Promise<AuditEvent[]> {
  const filter = (event: AuditEvent): boolean =>
    isInBrowser(event) && (event.clientId ?? event.claimedClientId) === clientId;
  return (await history.list({ search: clientId, filter, limit: SHOWN_IN_BROWSER })).items;
}

/** Whether the cause of a refusal is known to have gone. Successful calls leave no event, so this goes by the state. */
function isPast({ time, description = '' }: AuditEvent, application: Application, events: AuditEvent[]): boolean {
  if (description.startsWith('The bank has suspended')) return application.status === 'active';
  if (description.includes('which this bank no longer accepts')) return !application.isDirectoryGone;
  if (description.includes('is no longer authorised')) return application.licence?.active === true;
  // An update counts as a cure. Test both, since `updatedAt` has only whole seconds and the history may lack the event.
  return (
    time < application.updatedAt.toISOString() || events.some((each) => each.type === 'updated' && each.time >= time)
  );
}

/** Never rejects: staff must be able to see and suspend an application whatever is wrong with its history. */
export async function recentHistory(
  history: History,
  application: Application,
  report: (error: unknown) => void,
): Promise<RecentHistory> {
  const warning = historyWarning(history);
  try {
    const [events, ofBrowsers, latest] = await Promise.all([
      readEvents(history, application),
      readInBrowser(history, application),
      history.latest(application.clientId),
    ]);
    const newer = events.find(
      (event) => isRefusal(event) && !isProved(event) && event.time >= (latest.refusal?.time ?? ''),
    );
    const [refusal, unproved, inBrowser] = [latest.refusal, newer, ofBrowsers[0]].map((event) =>
      event && !isPast(event, application, events) ? event : undefined,
    );
    const shown = [...events.slice(0, SHOWN), ...ofBrowsers].sort(newestFirst).slice(0, SHOWN);
    return { events: shown, refusal, unproved, inBrowser, warning };
  } catch (error) {
    report(error);
    return { events: [], warning: 'The history cannot be read just now, so this page lacks it. Try again shortly.' };
  }
}
