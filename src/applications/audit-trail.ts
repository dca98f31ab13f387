import type { Audit, AuditEvent, Occurrence } from '../domain/audit.ts';
import type { RegistrarSettings } from '../registration/registrar.ts';
import { warn } from '../start-up.ts';
import type { Store } from '../storage/contract.ts';
import { Backlog } from '../tasks.ts';
import { finishesWithin } from '../time.ts';
import { eventTime, newEventId, toLogged } from './history/logged-event.ts';
import { type Pauses, Recorder } from './history/recorder.ts';

function dated({ type, ...fields }: Omit<AuditEvent, 'time'>): { event: AuditEvent; id: string } {
  const time = eventTime();
  return { event: { type, time: new Date(time / 1000).toISOString(), ...fields }, id: newEventId(time) };
}

/** Sends each event to the history and to `onAudit`. A request never waits for `onAudit`, and does not fail with it. */
export function createAuditTrail(
  { onAudit: listener, history }: RegistrarSettings,
  store: Store,
  pauses?: Pauses,
): Audit {
  const recorder = history ? new Recorder(store, history.maxEvents, pauses) : undefined;
  const backlog = new Backlog();
  let warned = false;

  async function tell(event: AuditEvent): Promise<void> {
    try {
      await listener?.(event);
    } catch {
      // The action has happened, so the only thing left to do is to say that the trail has a gap.
      if (!warned) warn('onAudit threw, so audit events may be missing');
      warned = true;
    }
  }

  function emit(what: Occurrence): void {
    const { event, id } = dated(what);
    // Record first, because `onAudit` may mutate the event.
    recorder?.record(event, id);
    backlog.add(tell(event));
  }

  function unconfirmed(what: Occurrence): void {
    backlog.add(tell(dated({ ...what, type: 'unconfirmed', change: what.type }).event));
  }

  const change: Audit['change'] = (what, write) => {
    const { event, id } = dated(what);
    // Consents' events would flood the history.
    const logged = recorder && what.consentId === undefined ? toLogged(event, id) : undefined;
    const writing = write(logged, event);
    const follow = (outcome: unknown): Promise<void> | undefined => {
      if (outcome !== 'written') return undefined;
      if (logged) recorder?.tidyAfter(event, logged);
      return tell(event);
    };
    backlog.add(writing.then(follow, () => unconfirmed(what)));
    return writing;
  };

  return Object.assign(emit, {
    change,
    unconfirmed,
    stored: async (ms: number) => recorder?.writing && finishesWithin(recorder.writing, ms),
    async finished() {
      await backlog.finished();
      await recorder?.writing;
    },
  });
}
