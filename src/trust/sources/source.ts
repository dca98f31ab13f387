import { LRUCache } from 'lru-cache';
import { countFetch } from '../../domain/metrics.ts';
import { finishesWithin, isWithin } from '../../time.ts';
import type { Answer, Finding, Kind, Need, Question } from './answer.ts';
import { Held, isMisdated } from './held.ts';
import { type Asker, type Failure, isFailing, isResting, Pace } from './pace.ts';
import { SharedAnswer, type SharedAnswers } from './shared.ts';

/** How long a call waits for the store's answer before it asks the source. */
const RECALL_MS = 200;
/** How old a refresh gets before calls that have a usable answer stop waiting for it. */
const PATIENCE_MS = 2000;
/** The look-up of a token waits no longer than this for anything, as a resource server gives up after 5 seconds. */
const LOOK_UP_MS = 3000;

const MAX_BYTES = 64 * 1024 * 1024;
/** What a small entry counts as, so that there are 20,000 at most. */
const LEAST_BYTES = Math.floor(MAX_BYTES / 20_000);

/** One question: its last answer, how often its source may be asked, and its record in the store. */
interface Entry<T> {
  readonly held: Held<T>;
  readonly pace: Pace;
  readonly shared: SharedAnswer<T> | undefined;
}

/** A fetch that failed, where none has worked since. */
export interface Outage extends Failure {
  readonly kind: Kind<unknown>['name'];
}

function serves<T>({ held: { usable } }: Entry<T>, { has }: Need<T>): boolean {
  return usable !== undefined && (has?.(usable) ?? true);
}

function isDue<T>({ held, pace, shared }: Entry<T>): boolean {
  return held.spent >= 0.5 || pace.failure !== undefined || shared?.isContested === true;
}

function mayFetch<T>(entry: Entry<T>, asker: Asker): boolean {
  return !isResting(entry.pace.failure) && (isDue(entry) || entry.pace.hasTurn(asker));
}

/** The store's answer is taken also where it comes too late to be waited for. */
function recall<T>({ shared }: Entry<T>, ms: number): Promise<boolean> | undefined {
  return shared && finishesWithin(shared.sync(), ms);
}

/**
 * Decides when a call uses an answer of one kind, renews it or waits. `docs/security.md` has the table. Which answer
 * is held is for `held.ts` alone to say, so no timing here can lift a no.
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
    // What has just been fetched counts, even where its time is up at once.
    const { last } = held;
    const isNew = last && hasFetched() && !pace.failure && !isMisdated(last);
    return { last, usable: isNew ? last : held.usable, failure: pace.failure?.error };
  }

  /** The last answer of any instance, without a fetch. */
  async last(key: string): Promise<Answer<T> | undefined> {
    const entry = this.#entry(key);
    await recall(entry, entry.held.last ? RECALL_MS : LOOK_UP_MS);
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
    if (shared && !serves(entry, need) && mayFetch(entry, asker)) await recall(entry, RECALL_MS);
    if (serves(entry, need)) await this.#renew(entry, question);

    // A fetch that began before this call may be older than the key that the caller came with.
    while (!serves(entry, need) && !hasFetched() && (pace.refresh || mayFetch(entry, asker))) {
      if (!pace.refresh && !isDue(entry)) pace.takeTurn(asker);
      await pace.start(() => this.#fetch(entry, question)).done;
    }

    // With the source down, only the store can know of a no.
    if (pace.failure && !serves(entry, need) && (!held.last || shared?.syncing)) await recall(entry, LOOK_UP_MS);
  }

  /** For a call that has a usable answer. It waits only past the time to live, and not for a source that is failing. */
  async #renew(entry: Entry<T>, question: Question<T>): Promise<void> {
    const { held, pace } = entry;
    if (!isDue(entry) || isResting(pace.failure)) return;
    const { done, startedAt } = pace.start(async () => {
      // Another instance may have done the work already.
      if (entry.shared) await recall(entry, RECALL_MS);
      if (isDue(entry)) await this.#fetch(entry, question);
      if (pace.failure && entry.shared?.syncing) await recall(entry, PATIENCE_MS);
    });
    if (held.spent < 1 || isFailing(pace.failure) || question.isFailing?.()) return;
    if (isWithin(startedAt, PATIENCE_MS)) await finishesWithin(done, startedAt + PATIENCE_MS - Date.now());
  }

  #fetch(entry: Entry<T>, question: Question<T>): Promise<void> {
    return entry.pace.record(async () => {
      const failure = await this.#take(entry, question).catch((error) =>
        error instanceof Error ? error : new Error(String(error)),
      );
      countFetch(this.#kind.name, failure ? 'failed' : 'ok');
      return failure;
    });
  }

  /** Fetches an answer, and holds and shares it. Gives the failure that came with it, if any. */
  async #take(entry: Entry<T>, question: Question<T>, isRepeat = false): Promise<Error | undefined> {
    const { held, shared } = entry;
    const [before, startedAt, share] = [held.last, Date.now(), shared?.prepare()];
    const { value, text, size = text.length, fetchedAt = startedAt, failure } = await question.fetch(before?.value);
    // An issuer may hand out an edition from before a no that only the store knows of.
    if (this.#kind.edition && !held.last && shared?.syncing) await recall(entry, PATIENCE_MS);
    const answer = { value, fetchedAt };
    const follows = held.last === before;
    if (held.offer(answer, size, follows)) {
      share?.(answer, text);
      return failure;
    }
    held.narrow(answer);
    // The store's answer came in meanwhile. Only a fetch that begins now is sure to be newer than it.
    if (!follows && !isRepeat) return this.#take(entry, question, true);
    return new Error('it is older than the last answer');
  }

  #entry(key: string): Entry<T> {
    const known = this.#entries.get(key);
    if (known) return known;
    const keep = (size: number): unknown =>
      this.#entries.set(key, entry, { size: Math.max(size + key.length, LEAST_BYTES) });
    // The cache notes a size only for a value that is new to it.
    const held = new Held(
      this.#kind,
      (size) => this.#entries.peek(key) === entry && this.#entries.delete(key) && keep(size),
    );
    const shared = this.#shared && new SharedAnswer(this.#shared, this.#kind, key, held);
    const entry: Entry<T> = { held, pace: new Pace(), shared };
    keep(0);
    return entry;
  }
}
