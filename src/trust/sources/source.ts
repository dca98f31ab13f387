import { LRUCache } from 'lru-cache';
import { countFetch } from '../../domain/metrics.ts';
import { finishesWithin, isWithin } from '../../time.ts';
import type { Answer, Finding, Kind, Need, Question } from './answer.ts';
import { Held, isMisdated } from './held.ts';
import { type Asker, type Failure, isFailing, isResting, Pace } from './pace.ts';
import { SharedAnswer, type SharedAnswers } from './shared.ts';

/** How long a call waits for the store's answer before it asks the source. */
const STORE_WAIT_MS = 200;
/** A call that has a usable answer waits for a refresh only until the refresh has run this long. */
const PATIENCE_MS = 2000;
/** The longest that a token look-up waits in all, as a resource server gives up after 5 seconds. */
const LOOK_UP_MS = 3000;

const MAX_BYTES = 64 * 1024 * 1024;
/** The least size that an entry is charged, which caps the cache at 20,000 entries. */
const LEAST_BYTES = Math.floor(MAX_BYTES / 20_000);

/** One question: its last answer, how often its source may be asked, and its record in the store. */
interface Entry<T> {
  readonly held: Held<T>;
  readonly pace: Pace;
  readonly shared: SharedAnswer<T> | undefined;
}

/** A question whose latest fetch failed. */
export interface Outage extends Failure {
  readonly kind: Kind<unknown>['name'];
}

function serves<T>({ held: { usable } }: Entry<T>, { has }: Need<T>): boolean {
  return usable !== undefined && (has?.(usable) ?? true);
}

/** Whether the answer needs a refresh. */
function isDue<T>({ held, pace, shared }: Entry<T>): boolean {
  return held.spent >= 0.5 || pace.failure !== undefined || shared?.isContested === true;
}

function mayFetch<T>(entry: Entry<T>, asker: Asker): boolean {
  return !isResting(entry.pace.failure) && (isDue(entry) || entry.pace.hasTurn(asker));
}

/** Waits at most `ms` for the store. An answer that arrives later is still taken. */
function syncWithStore<T>({ shared }: Entry<T>, ms: number): Promise<boolean> | undefined {
  return shared && finishesWithin(shared.sync(), ms);
}

/**
 * The cache for one kind of answer. It decides when a call uses the cached answer, refreshes it or waits: see "Outside
 * answers" in `docs/security.md`. Only `held.ts` decides which answer is kept, so no race here can lift a no.
 */
export class Source<T> {
  readonly #kind: Kind<T>;
  readonly #shared: SharedAnswers | undefined;
  readonly #entries = new LRUCache<string, Entry<T>>({ maxSize: MAX_BYTES });

  constructor(kind: Kind<T>, shared: SharedAnswers | undefined) {
    this.#kind = kind;
    this.#shared = kind.parse && shared;
  }

  /** Never rejects. */
  async ask(question: Question<T>, need: Need<T> = {}): Promise<Finding<T>> {
    const entry = this.#entry(question.key);
    const { held, pace } = entry;
    if (serves(entry, need) && !isDue(entry)) return { last: held.last, usable: held.last, failure: undefined };

    const hasFetched = pace.watch();
    const waiting = this.#wait(entry, question, need, hasFetched);
    await (need.isLookUp ? finishesWithin(waiting, LOOK_UP_MS) : waiting);
    // An answer that was fetched for this call is usable even if it has already expired.
    const { last } = held;
    const isNew = last && hasFetched() && !pace.failure && !isMisdated(last);
    return { last, usable: isNew ? last : held.usable, failure: pace.failure?.error };
  }

  /** The last answer of any instance, without a fetch. */
  async last(key: string): Promise<Answer<T> | undefined> {
    const entry = this.#entry(key);
    await syncWithStore(entry, entry.held.last ? STORE_WAIT_MS : LOOK_UP_MS);
    return entry.held.last;
  }

  outages(): Outage[] {
    return [...this.#entries.values()].flatMap(({ pace: { failure } }) =>
      failure ? [{ kind: this.#kind.name, ...failure }] : [],
    );
  }

  async #wait(entry: Entry<T>, question: Question<T>, need: Need<T>, hasFetched: () => boolean): Promise<void> {
    const { held, pace, shared } = entry;
    const asker = need.isLookUp ? 'lookUp' : 'caller';
    if (shared && !serves(entry, need) && mayFetch(entry, asker)) await syncWithStore(entry, STORE_WAIT_MS);
    if (serves(entry, need)) await this.#renew(entry, question);

    // A fetch that began before this call may be older than the key that the caller came with.
    while (!serves(entry, need) && !hasFetched() && (pace.refresh || mayFetch(entry, asker))) {
      if (!pace.refresh && !isDue(entry)) pace.takeTurn(asker);
      await pace.start(() => this.#fetch(entry, question)).done;
    }

    // The source is down, so wait longer for the store: another instance may have recorded a no.
    if (pace.failure && !serves(entry, need) && (!held.last || shared?.syncing)) await syncWithStore(entry, LOOK_UP_MS);
  }

  /** Refreshes a usable answer. The call waits only if the time to live has ended and the source is not failing. */
  async #renew(entry: Entry<T>, question: Question<T>): Promise<void> {
    const { held, pace } = entry;
    if (!isDue(entry) || isResting(pace.failure)) return;
    const { done, startedAt } = pace.start(async () => {
      // Another instance may have refreshed the answer already.
      if (entry.shared) await syncWithStore(entry, STORE_WAIT_MS);
      if (isDue(entry)) await this.#fetch(entry, question);
      if (pace.failure && entry.shared?.syncing) await syncWithStore(entry, PATIENCE_MS);
    });
    if (held.spent < 1 || isFailing(pace.failure) || question.isFailing?.()) return;
    if (isWithin(startedAt, PATIENCE_MS)) await finishesWithin(done, startedAt + PATIENCE_MS - Date.now());
  }

  #fetch(entry: Entry<T>, question: Question<T>): Promise<void> {
    return entry.pace.record(async () => {
      const failure = await this.#fetchAndKeep(entry, question).catch((error) =>
        error instanceof Error ? error : new Error(String(error)),
      );
      countFetch(this.#kind.name, failure ? 'failed' : 'ok');
      return failure;
    });
  }

  /** Fetches an answer, caches it and shares it. Resolves to an error if the answer is stale. */
  async #fetchAndKeep(entry: Entry<T>, question: Question<T>, isRepeat = false): Promise<Error | undefined> {
    const { held, shared } = entry;
    const before = held.last;
    const startedAt = Date.now();
    const share = shared?.prepare();
    const { value, text, size = text.length, fetchedAt = startedAt, failure } = await question.fetch(before?.value);
    // A CA may serve an answer from before a revocation that only the store knows of, so wait for the store.
    if (this.#kind.edition && !held.last && shared?.syncing) await syncWithStore(entry, PATIENCE_MS);
    const answer = { value, fetchedAt };
    const follows = held.last === before;
    if (held.offer(answer, size, follows)) {
      share?.(answer, text);
      return failure;
    }
    held.narrow(answer);
    // The store's answer arrived during the fetch. Only a fetch that begins now is sure to be newer.
    if (!follows && !isRepeat) return this.#fetchAndKeep(entry, question, true);
    return new Error('it is older than the last answer');
  }

  #entry(key: string): Entry<T> {
    const known = this.#entries.get(key);
    if (known) return known;
    const keep = (size: number): unknown =>
      this.#entries.set(key, entry, { size: Math.max(size + key.length, LEAST_BYTES) });
    const held = new Held(this.#kind, (size) => {
      if (this.#entries.peek(key) !== entry) return;
      // lru-cache ignores a new size for a value that it already has.
      this.#entries.delete(key);
      keep(size);
    });
    const shared = this.#shared && new SharedAnswer(this.#shared, this.#kind, key, held);
    const entry: Entry<T> = { held, pace: new Pace(), shared };
    keep(0);
    return entry;
  }
}
