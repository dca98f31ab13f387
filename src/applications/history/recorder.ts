import { setTimeout as sleep } from 'node:timers/promises';
import { type AuditEvent, isProved, type LoggedEvent } from '../../domain/audit.ts';
import { warn } from '../../start-up.ts';
import type { Store } from '../../storage/contract.ts';
import { LatestRefusals } from './latest-refusal.ts';
import { toLogged } from './logged-event.ts';
import { Queue, strangersRate } from './queue.ts';
import { placeOf, type ShareName, sharesOf } from './shares.ts';

export interface Pauses {
  /** Events can come in floods, so after a batch the next write waits this long to collect a larger one. */
  readonly gatherMs: number;
  readonly retryMs: number;
}

/** Writes the events that no change holds, and trims the history. It works in the background, one write at a time. */
export class Recorder {
  readonly #store: Store;
  readonly #pauses: Pauses;
  readonly #queues: Record<ShareName, Queue>;
  readonly #rates: Partial<Record<ShareName, (caller: string) => boolean>> = {
    certified: strangersRate(),
    strangers: strangersRate(),
  };
  readonly #latest = new LatestRefusals();
  #writing: Promise<void> | undefined;
  #gatherUntil = 0;
  #hasWarned = false;

  constructor(store: Store, maxEvents: number, pauses: Pauses = { gatherMs: 100, retryMs: 500 }) {
    const { changes, tpps, certified, strangers } = sharesOf(maxEvents);
    this.#store = store;
    this.#pauses = pauses;
    this.#queues = {
      changes: new Queue(changes),
      tpps: new Queue(tpps),
      certified: new Queue(certified),
      strangers: new Queue(strangers),
    };
  }

  /** Resolves when every recorded event is stored. */
  get writing(): Promise<void> | undefined {
    return this.#writing;
  }

  record(event: AuditEvent, id: string): void {
    const { share, caller } = placeOf(event);
    if (!isProved(event) && this.#rates[share]?.(caller) === false) return;
    const logged = toLogged(event, id);
    if (!this.#queues[share].add(logged) && !this.#hasWarned) {
      this.#hasWarned = true;
      warn('the store is not taking audit events as fast as they come, so the history lacks some');
    }
    this.#follow(event, logged);
  }

  /** For an event that a change has stored. */
  tidyAfter(event: AuditEvent, logged: LoggedEvent): void {
    this.#queues[placeOf(event).share].noteStored(logged);
    this.#follow(event, logged);
  }

  #follow(event: AuditEvent, logged: LoggedEvent): void {
    this.#latest.note(event, logged);
    this.#writing ??= this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    const queues = [...Object.values(this.#queues), this.#latest];
    do {
      const pause = this.#gatherUntil - performance.now();
      if (pause > 0 && !queues.some(({ isBehind }) => isBehind)) await sleep(pause);
      for (const queue of queues) await this.#send(queue);
      this.#gatherUntil = performance.now() + this.#pauses.gatherMs;
    } while (queues.some(({ isEmpty }) => !isEmpty));
    this.#writing = undefined;
  }

  /** One queue can fail alone, as when its share is locked, so the others must still have their turns. */
  async #send(queue: Queue | LatestRefusals): Promise<void> {
    // The timer is unreferenced, so that a store that is down does not keep the process alive.
    if (!queue.isEmpty)
      await queue.send(this.#store).catch(() => sleep(this.#pauses.retryMs, undefined, { ref: false }));
  }
}
