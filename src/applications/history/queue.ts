import type { LoggedEvent, Share } from '../../storage/contract.ts';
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

/** The events of one share that wait for the store. */
export class Queue {
  readonly share: Share;
  readonly #events: LoggedEvent[] = [];
  readonly #tally = new Tally(WAITING);

  constructor(share: Share) {
    this.share = share;
  }

  get isEmpty(): boolean {
    return this.#events.length === 0;
  }

  get isBehind(): boolean {
    return this.#events.length >= BATCH;
  }

  /** Says whether there was room. */
  add(event: LoggedEvent): boolean {
    const hasRoom = this.#tally.take(event.caller);
    if (hasRoom) this.#events.push(event);
    return hasRoom;
  }

  /** Passes the oldest events to `write`. They stay queued if it rejects. */
  async send(write: (batch: LoggedEvent[]) => Promise<void>): Promise<void> {
    const batch = this.#events.slice(0, BATCH);
    await write(batch);
    for (const { caller } of this.#events.splice(0, batch.length)) this.#tally.release(caller);
  }
}
