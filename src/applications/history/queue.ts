import type { LoggedEvent } from '../../domain/audit.ts';
import type { Share, Store } from '../../storage/contract.ts';
import { isWithin } from '../../time.ts';

/** How many events there may be in all, and of one caller. */
interface Limits {
  readonly all: number;
  readonly perCaller: number;
}

const WAITING: Limits = { all: 10_000, perCaller: 1000 };
const STRANGERS: Limits = { all: 100, perCaller: 20 };
const WINDOW_MS = 10_000;
const BATCH = 200;

class Tally {
  readonly #limits: Limits;
  readonly #counts = new Map<string, number>();
  #all = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Counts one more, unless that would pass a limit. */
  take(caller: string): boolean {
    const count = this.#counts.get(caller) ?? 0;
    if (this.#all >= this.#limits.all || count >= this.#limits.perCaller) return false;
    this.#counts.set(caller, count + 1);
    this.#all++;
    return true;
  }

  release(caller: string): void {
    const count = this.#counts.get(caller) ?? 0;
    if (count > 1) this.#counts.set(caller, count - 1);
    else this.#counts.delete(caller);
    this.#all--;
  }
}

/** A rate limiter for the events of unproved callers. It says whether to keep a caller's next event. */
export function strangersRate(): (caller: string) => boolean {
  let window = { start: -Infinity, tally: new Tally(STRANGERS) };
  return (caller) => {
    if (!isWithin(window.start, WINDOW_MS)) window = { start: Date.now(), tally: new Tally(STRANGERS) };
    return window.tally.take(caller);
  };
}

/** What one share has waiting for the store: events to add, and callers whose new events call for a trim. */
export class Queue {
  readonly #share: Share;
  readonly #events: LoggedEvent[] = [];
  readonly #tally = new Tally(WAITING);
  readonly #untrimmed: string[] = [];

  constructor(share: Share) {
    this.#share = share;
  }

  get isEmpty(): boolean {
    return this.#events.length + this.#untrimmed.length === 0;
  }

  get isBehind(): boolean {
    return this.#events.length + this.#untrimmed.length >= BATCH;
  }

  /** Says whether there was room. */
  add(event: LoggedEvent): boolean {
    const hasRoom = this.#tally.take(event.caller);
    if (hasRoom) this.#events.push(event);
    return hasRoom;
  }

  /** Notes an event that is in the store already. A trim that finds no room is left to the caller's next event. */
  noteStored({ caller }: LoggedEvent): void {
    if (this.#untrimmed.length < WAITING.all) this.#untrimmed.push(caller);
  }

  /** Writes the oldest events, and trims. Whatever fails stays queued. */
  async send({ events: log }: Store): Promise<void> {
    const batch = this.#events.slice(0, BATCH);
    if (batch.length > 0) await log.append(batch);
    for (const event of this.#events.splice(0, batch.length)) {
      this.#tally.release(event.caller);
      this.noteStored(event);
    }
    const callers = this.#untrimmed.slice(0, 2 * BATCH);
    await log.trim(this.#share, [...new Set(callers)]);
    this.#untrimmed.splice(0, callers.length);
  }
}
