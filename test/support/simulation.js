import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { mock } from 'node:test';
import fc from 'fast-check';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { ownStore } from '../../src/storage/adapter.ts';
import { RANK_DIGITS } from '../../src/storage/contract.ts';
import { SharedAnswers } from '../../src/trust/sources/shared.ts';
import { Source } from '../../src/trust/sources/source.ts';

export const [TTL, STALE, FETCH_LIMIT] = [60_000, 120_000, 4900];
const TICK = 100;
const STORE_DELAYS = { well: 0, slow: 300, slower: 1000 };

/** A keystore in small. `version` grows with each new key, `listed` names its certificates, and `fetch` counts fetches. */
export const KIND = {
  name: 'keystore',
  liveUntil: ({ fetchedAt }) => fetchedAt + TTL,
  usableUntil: ({ fetchedAt }) => fetchedAt + TTL + STALE,
  lifts: (next, held) => next.version > held.version || next.listed.some((name) => !held.listed.includes(name)),
  common: (one, other) => ({
    version: Math.min(one.version, other.version),
    listed: one.listed.filter((name) => other.listed.includes(name)),
    fetch: Math.max(one.fetch, other.fetch),
  }),
  parse: (text) => JSON.parse(text),
};

const settle = () => new Promise((resolve) => setImmediate(resolve));
const pause = (ms) => (ms ? new Promise((resolve) => setTimeout(resolve, ms)) : undefined);

/** Holds the machine whose code is running, which has a clock of its own. */
const running = new AsyncLocalStorage();
let trueTime;

/** Only a play's timers are the mock's. Earlier tests leave clients that reconnect, and would do so on every tick. */
export function mockTime() {
  const real = { setTimeout, clearTimeout };
  mock.timers.enable({ apis: ['setTimeout', 'Date'], now: 1_800_000_000_000 });
  const mocked = { setTimeout, clearTimeout };
  globalThis.clearTimeout = (timer) => (running.getStore() ? mocked : real).clearTimeout(timer);
  globalThis.setTimeout = (callback, ...args) =>
    running.getStore() ? mocked.setTimeout(AsyncResource.bind(callback), ...args) : real.setTimeout(callback, ...args);
  trueTime = Date.now;
  Date.now = () => trueTime() + (running.getStore()?.error ?? 0);
}

export function restoreTime() {
  Date.now = trueTime;
  mock.timers.reset();
  running.disable();
}

const machine = fc.integer({ min: 0, max: 1 });
const weighted = (weight, fields) => ({ weight, arbitrary: fc.record(fields) });

/** What can happen while every clock is right. */
export const STEPS = [
  weighted(8, {
    ask: machine,
    wants: fc.constantFrom('any', 'any', 'newest', 'unknown'),
    isLookUp: fc.nat(4).map((n) => n === 0),
  }),
  weighted(6, { wait: fc.constantFrom(100, 900, 2100, 5000, 12_000, 31_000, 61_000, 125_000, 200_000) }),
  weighted(3, { server: fc.record({ fails: fc.boolean(), delay: fc.constantFrom(0, 300, 1500, 3000, FETCH_LIMIT) }) }),
  weighted(1, { publish: fc.constant(true) }),
  weighted(3, { toggle: fc.constantFrom('a', 'a', 'b') }),
  weighted(2, { store: fc.constantFrom('well', 'slow', 'slower', 'down') }),
  weighted(1, { restart: machine }),
];
/** Fetches and writes that cross, under clocks that step both ways. */
export const RACES = [
  weighted(8, { ask: machine, wants: fc.constantFrom('any', 'unknown') }),
  weighted(4, { wait: fc.constantFrom(100, 300, 900, 5000, 100_000, 200_000) }),
  weighted(4, { server: fc.record({ fails: fc.nat(3).map((n) => n === 0), delay: fc.constantFrom(0, 0, 1500) }) }),
  weighted(5, { toggle: fc.constantFrom('a', 'a', 'b') }),
  weighted(3, { store: fc.constantFrom('well', 'well', 'slower', 'down') }),
  weighted(2, { restart: machine }),
  weighted(3, { clock: machine, error: fc.constantFrom(0, 2000, 90_000, -90_000, 1_800_000) }),
];

async function playOut(steps, isShared) {
  const world = { version: 1, listed: ['a', 'b'], server: { fails: false, delay: 0 }, store: 'well' };
  const { values } = ownStore(memoryAdapter());
  const played = { instances: [], fetches: [], stored: [], storeDowns: 0 };
  const machines = [{ error: 0 }, { error: 0 }];
  let busyUntil = 0;
  let isOver = false;
  const keepBusy = (ms) => {
    busyUntil = Math.max(busyUntil, trueTime() + ms + 2 * TICK);
  };

  function start(index) {
    const instance = { fetches: [], calls: [] };
    // Half of a command's time passes before it takes effect, and half after.
    const through =
      (command) =>
      async (key, ...args) => {
        if (isOver) return new Promise(() => {});
        const delay = STORE_DELAYS[world.store];
        if (delay === undefined || machines[index].instance !== instance) throw new Error('no store');
        keepBusy(delay);
        await pause(delay / 2);
        const [result, record] = await Promise.all([values[command](key, ...args), values.get(key)]);
        if (record) played.stored.push(JSON.parse(record.slice(RANK_DIGITS)));
        await pause(delay / 2);
        return result;
      };
    const store = { get: through('get'), hold: through('hold'), swap: through('swap') };
    instance.source = new Source(KIND, isShared ? new SharedAnswers(store) : undefined);
    machines[index].instance = instance;
    played.instances.push(instance);
  }

  async function wait(ms) {
    for (const end = trueTime() + ms; trueTime() < end; ) {
      mock.timers.tick(Math.min(trueTime() < busyUntil ? TICK / 2 : Infinity, end - trueTime()));
      await settle();
    }
  }

  function ask({ source, fetches, calls }, wants, isLookUp) {
    const wanted = { any: 0, newest: world.version, unknown: Infinity }[wants];
    const call = { at: trueTime(), wanted, isLookUp, before: [...fetches], ended: fetches.filter(({ end }) => end) };
    async function fetch() {
      const value = { version: world.version, listed: world.listed, fetch: played.fetches.length };
      const made = { at: trueTime(), dated: Date.now(), ...value, ...world.server, by: call };
      fetches.push(made);
      played.fetches.push(made);
      keepBusy(made.delay);
      await pause(made.delay);
      made.end = trueTime();
      if (made.fails) throw new Error('the server failed');
      return { value, text: JSON.stringify(value) };
    }
    const { storeDowns } = played;
    const stored = world.store === 'down' ? undefined : played.stored.at(-1);
    call.earlier = calls.filter(({ end }) => end);
    calls.push(call);
    keepBusy(0);
    source.ask({ key: 'url', fetch }, { has: ({ value }) => value.version >= wanted, isLookUp }).then((finding) => {
      // What the store had, where it could be read all through the call.
      if (played.storeDowns === storeDowns && machines.some(({ instance }) => instance.calls === calls))
        call.stored = stored;
      Object.assign(call, finding, { end: trueTime(), clockAtEnd: Date.now() });
    });
  }

  start(0);
  start(1);
  for (const {
    ask: asker,
    wants = 'any',
    isLookUp,
    wait: ms,
    publish,
    toggle,
    restart,
    clock,
    error,
    ...rest
  } of steps) {
    Object.assign(world, rest);
    if (rest.store === 'down') played.storeDowns++;
    // Two fetches in one millisecond get the same keystore.
    if (publish || toggle) await wait(TICK);
    if (publish) world.version++;
    if (toggle) world.listed = ['a', 'b'].filter((name) => world.listed.includes(name) !== (name === toggle));
    if (clock !== undefined) machines[clock].error = error;
    if (restart !== undefined) start(restart);
    if (asker !== undefined) running.run(machines[asker], ask, machines[asker].instance, wants, isLookUp);
    await settle();
    if (ms) await wait(ms);
  }
  await wait(30_000);
  // So that no instance goes on trying the store in a later play.
  isOver = true;
  return played;
}

/** Runs two machines on one store against one server, under the test's clock, and gives all that happened. */
export const play = (steps, isShared = true) => running.run({ error: 0 }, playOut, steps, isShared);
