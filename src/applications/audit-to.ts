import { Backlog } from '../backlog.ts';
import type { Audit, AuditEvent, Witness } from '../domain/audit.ts';
import type { RecordSettings } from '../registration/records.ts';
import { warn } from '../start-up.ts';
import type { Store } from '../storage/contract.ts';
import { finishesWithin } from '../time.ts';
import { eventTime, timeOfChange } from './history/clock.ts';
import { Recorder } from './history/recorder.ts';

/** Sends each event to the history and to `onAudit`. A request never waits for either, and does not fail if they do. */
export function auditTo({ onAudit: listener, history }: RecordSettings, store: Store): Audit {
  const recorder = history ? new Recorder(store, history.maxEvents) : undefined;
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

  function emit({ type, ...fields }: Omit<AuditEvent, 'time'>, time: number): void {
    const event = { type, time: new Date(time / 1000).toISOString(), ...fields };
    // Record first, because `onAudit` may mutate the event.
    recorder?.record(event, time);
    backlog.add(tell(event));
  }

  function witness(event: Omit<AuditEvent, 'time'>): Witness {
    const begun = eventTime();
    let hasSeen = false;
    return {
      saw(at) {
        if (!hasSeen) emit(event, timeOfChange(begun, at));
        hasSeen = true;
      },
      awaits: (work) => backlog.add(work),
    };
  }

  return Object.assign((event: Omit<AuditEvent, 'time'>) => emit(event, eventTime()), {
    witness,
    stored: async (ms: number) => recorder?.writing && finishesWithin(recorder.writing, ms),
    async finished() {
      await backlog.finished();
      await recorder?.writing;
    },
  });
}
