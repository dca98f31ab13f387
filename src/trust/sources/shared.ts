import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Backlog } from '../../backlog.ts';
import { type KeyValues, RANK_DIGITS } from '../../storage/contract.ts';
import type { Answer, Kind } from './answer.ts';
import { type Held, isMisdated, replaces, seemsNewer } from './held.ts';

/** A no stands through an outage of any length, so a record outlives its use as a yes. Each new one starts this again. */
export const KEPT_FOR = 10 * 365 * 86_400;
/** The pause after a write has failed: as a rule, and at a shutdown. */
const [RETRY_MS, LAST_RETRY_MS] = [5000, 250];
/** Each further round means that another writer got in between. */
const MAX_ROUNDS = 4;
const HALF = RANK_DIGITS / 2;

/** An answer of this instance's own, on its way to the store. */
interface Unwritten<T> {
  readonly answer: Answer<T>;
  readonly record: string;
  /** The digest of the record that had been seen when the fetch began. */
  readonly after: string | undefined;
}

function digits(value: number): string {
  return String(Math.max(0, Math.floor(value))).padStart(HALF, '0');
}

function digestOf(record: string): string {
  return hash('sha256', record, 'base64');
}

/** The store's record for one question: an answer's edition, the time of its fetch and its text. Never rejects. */
export class SharedAnswer<T> {
  readonly #shared: SharedAnswers;
  readonly #kind: Kind<T>;
  readonly #key: string;
  readonly #held: Held<T>;
  /** The digest of the record that was last read or written. */
  #seen: string | undefined;
  /** The last answer that was both held here and in the store. */
  #agreed: { answer: Answer<T>; digest: string } | undefined;
  #unwritten: Unwritten<T> | undefined;
  #syncing: Promise<boolean> | undefined;

  constructor(shared: SharedAnswers, kind: Kind<T>, key: string, held: Held<T>) {
    this.#shared = shared;
    this.#kind = kind;
    this.#key = `answer:${kind.name}:${hash('sha256', key, 'base64url')}`;
    this.#held = held;
  }

  get syncing(): Promise<boolean> | undefined {
    return this.#syncing;
  }

  /** The store has another answer than this instance, and neither replaces the other. A new fetch follows both. */
  get isContested(): boolean {
    return !this.#unwritten && this.#seen !== this.#agreed?.digest;
  }

  /** Call this before a fetch. It gives the function that shares what the fetch brings. */
  prepare(): (answer: Answer<T>, text: string) => void {
    const after = this.#seen;
    return (answer, text) => {
      const head = digits(this.#kind.edition?.(answer.value) ?? 0) + digits(answer.fetchedAt);
      this.#unwritten = { answer, record: head + text, after };
      this.#shared.write(this);
    };
  }

  /** Takes the store's answer, or gives it ours, whichever `replaces` the other. Says whether that was done. */
  sync(): Promise<boolean> {
    this.#syncing ??= this.#rounds();
    return this.#syncing;
  }

  async #rounds(): Promise<boolean> {
    try {
      for (let round = 0; round < MAX_ROUNDS; round++) {
        await (this.#unwritten ? this.#write(this.#unwritten) : this.#read());
        if (!this.#unwritten) return true;
      }
    } catch {
      // No call fails by the sharing of answers.
    } finally {
      this.#syncing = undefined;
    }
    if (this.#unwritten) this.#shared.retry(this);
    return false;
  }

  async #read(): Promise<void> {
    const record = await this.#shared.values.get(this.#key);
    if (record !== undefined) this.#consider(record);
  }

  async #write(own: Unwritten<T>): Promise<void> {
    const { values } = this.#shared;
    const record = await values.hold(this.#key, own.record, KEPT_FOR);
    const theirs = record === own.record ? undefined : this.#parse(record);
    if (theirs && !replaces(this.#kind, own.answer, theirs, digestOf(record) === own.after)) {
      this.#consider(record);
    } else {
      if (record !== own.record && !(await values.swap(this.#key, record, own.record))) return;
      this.#seen = digestOf(own.record);
      this.#agreed = { answer: own.answer, digest: this.#seen };
    }
    if (this.#unwritten === own) this.#unwritten = undefined;
  }

  #consider(record: string): void {
    const digest = digestOf(record);
    if (digest === this.#seen) return;
    this.#seen = digest;
    const answer = this.#parse(record);
    if (!answer) return;
    // Every writer keeps to `replaces`, so what has taken the place of our answer in the store follows it. But a store
    // that fails over can also go back to an earlier record, so the dates must agree.
    const { last = answer } = this.#held;
    const hasMovedOn = last === this.#agreed?.answer;
    if (this.#held.offer(answer, record.length, hasMovedOn && seemsNewer(answer, last))) {
      this.#agreed = { answer, digest };
      this.#unwritten = undefined;
    } else if (hasMovedOn || isMisdated(answer) || seemsNewer(answer, last)) {
      this.#held.narrow(answer);
    }
  }

  /** A record that cannot be read is no answer, and the next fetch writes over it. */
  #parse(record: string): Answer<T> | undefined {
    try {
      const value = this.#kind.parse?.(record.slice(RANK_DIGITS), this.#held.last?.value);
      const fetchedAt = Number(record.slice(HALF, RANK_DIGITS));
      return value && Number.isFinite(fetchedAt) ? { value, fetchedAt } : undefined;
    } catch {
      return undefined;
    }
  }
}

/** Says whether it was done, and never rejects. */
interface Write {
  sync(): Promise<boolean>;
}

/** The store through which instances share answers, and the writes that it has not taken yet. */
export class SharedAnswers {
  readonly values: KeyValues;
  readonly #firstTries = new Backlog();
  readonly #waiting = new Set<Write>();
  #timer: NodeJS.Timeout | undefined;

  constructor(values: KeyValues) {
    this.values = values;
  }

  write(write: Write): void {
    this.#firstTries.add(write.sync().then((isDone) => isDone || this.retry(write)));
  }

  /** A no that never reached the store would end with this instance. */
  retry(write: Write): void {
    this.#waiting.add(write);
    this.#timer ??= setTimeout(async () => {
      await this.#retryAll();
      this.#timer = undefined;
      const [next] = this.#waiting;
      if (next) this.retry(next);
    }, RETRY_MS).unref();
  }

  /** For a shutdown: goes on until the store has every write, or until the time `end` of `performance.now`. */
  async flush(end: number): Promise<void> {
    await this.#firstTries.finished();
    while (performance.now() < end && !(await this.#retryAll())) await sleep(LAST_RETRY_MS);
  }

  /** One at a time, and no further while the store is still down. Says whether all were done. */
  async #retryAll(): Promise<boolean> {
    for (const write of this.#waiting) {
      if (!(await write.sync())) return false;
      this.#waiting.delete(write);
    }
    return true;
  }
}
