import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type KeyValues, RANK_DIGITS } from '../../storage/contract.ts';
import { Backlog } from '../../tasks.ts';
import type { Answer, Kind } from './answer.ts';
import { type Held, isMisdated, replaces, seemsNewer } from './held.ts';

/** Seconds for which the store keeps a record after its last write. A no must outlast an outage of any length. */
export const KEPT_FOR = 10 * 365 * 86_400;
/** The pause after a failed write. */
const RETRY_MS = 5000;
const SHUTDOWN_RETRY_MS = 250;
/** How often a compare-and-swap is tried while other instances keep winning the race. */
const MAX_ROUNDS = 4;
/** A record is the edition and `fetchedAt`, each padded to this width, followed by the answer's text. */
const FIELD_DIGITS = RANK_DIGITS / 2;

/** An answer that this instance fetched, and that the store does not have yet. */
interface Unwritten<T> {
  readonly answer: Answer<T>;
  readonly record: string;
  /** The digest of the store's record as last seen before the fetch began. The answer is newer than that record. */
  readonly after: string | undefined;
}

function digits(value: number): string {
  return String(Math.max(0, Math.floor(value))).padStart(FIELD_DIGITS, '0');
}

function digestOf(record: string): string {
  return hash('sha256', record, 'base64');
}

/** Keeps this instance's answer to one question in step with the store's record. No method rejects. */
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

  /** Whether the store and this instance disagree and neither answer replaces the other. A new fetch settles it. */
  get isContested(): boolean {
    return !this.#unwritten && this.#seen !== this.#agreed?.digest;
  }

  /** Call this before a fetch. It returns the function that writes the fetched answer to the store. */
  prepare(): (answer: Answer<T>, text: string) => void {
    const after = this.#seen;
    return (answer, text) => {
      const head = digits(this.#kind.edition?.(answer.value) ?? 0) + digits(answer.fetchedAt);
      this.#unwritten = { answer, record: head + text, after };
      this.#shared.write(this);
    };
  }

  /** Copies whichever answer `replaces` the other, from the store or to it. Resolves to whether that succeeded. */
  sync(): Promise<boolean> {
    this.#syncing ??= this.#readOrWrite();
    return this.#syncing;
  }

  async #readOrWrite(): Promise<boolean> {
    try {
      for (let round = 0; round < MAX_ROUNDS; round++) {
        await (this.#unwritten ? this.#write(this.#unwritten) : this.#read());
        if (!this.#unwritten) return true;
      }
    } catch {
      // A failure of the store must not fail the TPP's call.
    } finally {
      this.#syncing = undefined;
    }
    if (this.#unwritten) this.#shared.retry(this);
    return false;
  }

  async #read(): Promise<void> {
    const record = await this.#shared.values.get(this.#key);
    if (record !== undefined) this.#adopt(record);
  }

  async #write(own: Unwritten<T>): Promise<void> {
    const { values } = this.#shared;
    const record = await values.hold(this.#key, own.record, KEPT_FOR);
    const theirs = record === own.record ? undefined : this.#parse(record);
    if (theirs && !replaces(this.#kind, own.answer, theirs, digestOf(record) === own.after)) {
      this.#adopt(record);
    } else {
      if (record !== own.record && !(await values.swap(this.#key, record, own.record))) return;
      this.#seen = digestOf(own.record);
      this.#agreed = { answer: own.answer, digest: this.#seen };
    }
    if (this.#unwritten === own) this.#unwritten = undefined;
  }

  /** Takes the store's record if it replaces the held answer. If it only may be newer, takes just what it denies. */
  #adopt(record: string): void {
    const digest = digestOf(record);
    if (digest === this.#seen) return;
    this.#seen = digest;
    const answer = this.#parse(record);
    if (!answer) return;
    // Every instance obeys `replaces`, so a record that overwrote our answer in the store is newer than our answer. But
    // a failover can also roll the store back to an earlier record, so the dates must say the same.
    const { last = answer } = this.#held;
    const overwroteOurs = last === this.#agreed?.answer;
    if (this.#held.offer(answer, record.length, overwroteOurs && seemsNewer(answer, last))) {
      this.#agreed = { answer, digest };
      this.#unwritten = undefined;
    } else if (overwroteOurs || isMisdated(answer) || seemsNewer(answer, last)) {
      this.#held.narrow(answer);
    }
  }

  /** A record that cannot be read is no answer, and the next fetch writes over it. */
  #parse(record: string): Answer<T> | undefined {
    try {
      const value = this.#kind.parse?.(record.slice(RANK_DIGITS), this.#held.last?.value);
      const fetchedAt = Number(record.slice(FIELD_DIGITS, RANK_DIGITS));
      return value && Number.isFinite(fetchedAt) ? { value, fetchedAt } : undefined;
    } catch {
      return undefined;
    }
  }
}

/** A pending write. `sync` resolves to whether it succeeded, and never rejects. */
interface Write {
  sync(): Promise<boolean>;
}

/** The store through which instances share answers, with a queue of the writes to retry. */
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

  /** Retries until the write succeeds, since a no that is only in memory would be lost at a restart. */
  retry(write: Write): void {
    this.#waiting.add(write);
    this.#timer ??= setTimeout(async () => {
      await this.#retryAll();
      this.#timer = undefined;
      const [next] = this.#waiting;
      if (next) this.retry(next);
    }, RETRY_MS).unref();
  }

  /** For a shutdown: retries until the store has every write, or until `performance.now()` reaches `end`. */
  async flush(end: number): Promise<void> {
    await this.#firstTries.finished();
    while (performance.now() < end && !(await this.#retryAll())) await sleep(SHUTDOWN_RETRY_MS);
  }

  /** Stops at the first failure, as the store is then still down. Resolves to whether every write succeeded. */
  async #retryAll(): Promise<boolean> {
    for (const write of this.#waiting) {
      if (!(await write.sync())) return false;
      this.#waiting.delete(write);
    }
    return true;
  }
}
