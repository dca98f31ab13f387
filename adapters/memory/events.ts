import type { LoggedEvent } from '../../src/domain/audit.ts';
import { type EventLog, type Share, TRIM_STEP } from '../../src/storage/contract.ts';
import { countBelow } from './sorted.ts';

interface Kept extends Pick<LoggedEvent, 'id' | 'json'> {
  /** The names of the lists that hold this event. */
  lists: string[];
}

const ALL = ' ';

function rank(list: Kept[], id: string): number {
  return countBelow(list, (event) => event.id < id);
}

export class MemoryEvents implements EventLog {
  /**
   * Lists of events, oldest first: one of all events, and one for each term, share and caller. Names cannot collide,
   * because a term has no space and every other name has one.
   */
  readonly #lists = new Map<string, Kept[]>();

  #list(name: string): Kept[] {
    return this.#lists.get(name) ?? [];
  }

  /** Synchronous, so that the registry can make it part of an atomic write. */
  add({ id, json, share, caller, terms }: LoggedEvent): void {
    const event = { id, json, lists: [ALL, `${share} `, `${share} ${caller}`, ...terms] };
    const all = this.#list(ALL);
    if (all[rank(all, event.id)]?.id === event.id) return;
    for (const name of event.lists) {
      const list = this.#lists.get(name);
      if (list) list.splice(rank(list, event.id), 0, event);
      else this.#lists.set(name, [event]);
    }
  }

  #trim(name: string, most: number): void {
    const trimmed = this.#list(name);
    for (const event of trimmed.slice(0, Math.min(Math.max(0, trimmed.length - most), TRIM_STEP))) {
      for (const other of event.lists) {
        const list = this.#list(other);
        list.splice(rank(list, event.id), 1);
        if (list.length === 0) this.#lists.delete(other);
      }
    }
  }

  async append(events: LoggedEvent[]): Promise<void> {
    for (const event of events) this.add(event);
  }

  async trim({ name, size, perCaller }: Share, callers: string[]): Promise<void> {
    for (const caller of callers) this.#trim(`${name} ${caller}`, perCaller);
    this.#trim(`${name} `, size);
  }

  async read(term: string | undefined, before: string | undefined, count: number): ReturnType<EventLog['read']> {
    const list = this.#list(term ?? ALL);
    const end = before === undefined ? list.length : rank(list, before);
    return list
      .slice(Math.max(0, end - count), end)
      .reverse()
      .map(({ id, json }) => ({ id, json }));
  }
}
