import type { Application } from '../../../src/applications/application.ts';
import type { AuditEvent } from '../../../src/applications/audit.ts';
import { MissingStore } from '../../../src/applications/error.ts';
import type { History } from '../../../src/applications/history/api.ts';
import { gapIn } from '../parts/events.ts';

const SHOWN = 10;
/** How many of its software's events are read, to find those among them that bear on this client. */
const OF_SOFTWARE = 100;

/** What the history has of one application. */
export interface RecentHistory extends Awaited<ReturnType<History['latest']>> {
  events: AuditEvent[];
  /** Why some or all of it is missing. */
  gap: string | undefined;
}

async function readEvents(history: History, { clientId, softwareId, environment }: Application): Promise<AuditEvent[]> {
  const [ofClient, ofSoftware] = await Promise.all([
    history.list({ search: clientId, limit: SHOWN }),
    history.list({ search: softwareId, limit: OF_SOFTWARE }),
  ]);
  // A search also matches interaction ids, and callers choose those.
  const isOwn = (event: AuditEvent): boolean => (event.clientId ?? event.claimedClientId) === clientId;
  const isShared = (event: AuditEvent): boolean =>
    event.softwareId === softwareId &&
    event.environment === environment &&
    (event.clientId === undefined || event.type === 'suspended' || event.type === 'resumed');
  return [...ofClient.items.filter(isOwn), ...ofSoftware.items.filter((event) => isShared(event) && !isOwn(event))]
    .sort((a, b) => Date.parse(b.time) - Date.parse(a.time))
    .slice(0, SHOWN);
}

/** Never rejects: staff must be able to see and suspend an application whatever is wrong with its history. */
export async function recentHistory(
  history: History | undefined,
  application: Application,
  report: (error: unknown) => void,
): Promise<RecentHistory> {
  const gap = gapIn(history);
  if (!history) return { events: [], gap };
  try {
    const [events, latest] = await Promise.all([
      readEvents(history, application),
      history.latest(application.clientId),
    ]);
    return { ...latest, events, gap };
  } catch (error) {
    if (error instanceof MissingStore) return { events: [], gap: `${error.message}.` };
    report(error);
    return { events: [], gap: 'The history cannot be read just now, so this page lacks it. Try again shortly.' };
  }
}
