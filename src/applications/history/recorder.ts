import { setTimeout as sleep } from 'node:timers/promises';
import { type AuditEvent, isProved, type LoggedEvent } from '../../domain/audit.ts';
import { warn } from '../../start-up.ts';
import type { Store } from '../../storage/contract.ts';
import { type LatestWrite, latestWriteFor } from './latest-refusal.ts';
import { toLogged } from './logged-event.ts';
import { Queue, strangersRate } from './queue.ts';
import { placeOf, type ShareName, sharesOf } from './shares.ts';

/** Events can come in floods, so after a batch the next write waits this long to collect a larger one. */
const GATHER_MS = 100;
const RETRY_MS = 500;
/** How many `LatestWrite`s may be pending, and how many are written between two batches of events. */
const [MAX_LATEST, LATEST_STEP] = [10_000, 20];

/** Writes the events that no change holds, and trims the history. It works in the background, one write at a time. */
export class Recorder {
  readonly #store: Store;
  readonly #queues: Record<ShareName, Queue>;
  readonly #rates: Partial<Record<ShareName, (caller: string) => boolean>> = {
    certified: strangersRate(),
    strangers: strangersRate(),
  };
  readonly #latest = new Map<string, LatestWrite>();
  #writing: Promise<void> | undefined;
  #gatherUntil = 0;
  #hasWarned = false;

  constructor(store: Store, maxEvents: number) {
    const { changes, tpps, certified, strangers } = sharesOf(maxEvents);
    this.#store = store;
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
    const latest = latestWriteFor(event, logged);
    const waiting = latest && this.#latest.get(latest.key);
    if (latest && (waiting ? waiting.id < latest.id : this.#latest.size < MAX_LATEST))
      this.#latest.set(latest.key, latest);
    this.#writing ??= this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    const queues = Object.values(this.#queues);
    const steps = [...queues.map((queue) => () => this.#writeEvents(queue)), () => this.#writeLatest()];
    do {
      const pause = this.#gatherUntil - performance.now();
      if (pause > 0 && !queues.some(({ isBehind }) => isBehind)) await sleep(pause);
      // One step can fail alone, as when its share is locked, so the others still run. The timer is unreferenced, so
      // that a store that is down does not keep the process alive.
      for (const step of steps) await step().catch(() => sleep(RETRY_MS, undefined, { ref: false }));
    } while (this.#latest.size > 0 || queues.some(({ isEmpty }) => !isEmpty));
    this.#writing = undefined;
  }

  async #writeEvents(queue: Queue): Promise<void> {
    if (queue.isEmpty) return;
    await queue.send(this.#store.events);
    this.#gatherUntil = performance.now() + GATHER_MS;
  }

  async #writeLatest(): Promise<void> {
    const isBehind = this.#latest.size > LATEST_STEP;
    let left = Math.min(this.#latest.size, LATEST_STEP);
    for (const [key, latest] of this.#latest) {
      if (left-- === 0) break;
      // Move it to the back, so that a write which fails, or is superseded again and again, blocks no other.
      this.#latest.delete(key);
      this.#latest.set(key, latest);
      await latest.write(this.#store);
      if (this.#latest.get(key) === latest) this.#latest.delete(key);
    }
    if (isBehind) this.#gatherUntil = 0;
  }
}
