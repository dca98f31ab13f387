import { mock } from 'node:test';
import { expect } from 'chai';
import fc from 'fast-check';
import { Source } from '../../src/trust/sources/source.ts';
import { FETCH_LIMIT, KIND, mockTime, play, RACES, restoreTime, STALE, STEPS, TTL } from '../support/simulation.js';

const [PATIENCE, REST, FAILING, TURN, SHARED_WAIT, STORE_LIMIT] = [2000, 5000, 60_000, 30_000, 200, 3000];

const forAll = (kinds, test) =>
  fc.assert(fc.asyncProperty(fc.array(fc.oneof(...kinds), { minLength: 10, maxLength: 45, size: 'max' }), test), {
    seed: Number(process.env.SEED ?? 2027),
    numRuns: Number(process.env.RUNS ?? 150),
  });

/** Fetches are numbered in the order in which they truly began, whatever the clocks said. */
function expectNoLifted(earlier, later, rule) {
  if (!earlier) return;
  expect(later, `${rule}: an answer is never forgotten`).to.not.equal(undefined);
  if (KIND.lifts(later, earlier)) expect(later.fetch, rule).to.be.above(earlier.fetch);
}

function expectOnlyNewerYes({ instances, fetches, stored }) {
  for (const [index, value] of stored.entries()) expectNoLifted(stored[index - 1], value, 'in the store');
  for (const call of instances.flatMap(({ calls }) => calls)) {
    const { last, usable, failure, earlier, before, ended } = call;
    for (const other of earlier) expectNoLifted(other.last?.value, last?.value, 'in an instance');
    const fetched = ended.findLast(({ fails }) => !fails);
    expectNoLifted(fetched, last?.value, 'that the instance has fetched');
    const isCold = !earlier.some((other) => other.last) && before.length === ended.length;
    if (isCold && failure) expectNoLifted(call.stored, last?.value, 'after a restart, with the source down');
    if (usable && fetches[usable.value.fetch].at < call.at)
      expect(usable.fetchedAt, 'an answer from the future is no yes').to.be.at.most(call.clockAtEnd);
  }
}

function expectTimings({ fetches, calls }, everyFetch, isShared) {
  const sharing = isShared ? 2 * SHARED_WAIT : 0;
  for (const [index, fetch] of fetches.entries()) {
    const last = fetches[index - 1];
    if (last)
      expect(fetch.at, 'one fetch at a time, and a rest after a failure').to.be.at.least(
        last.end + (last.fails ? REST : 0),
      );
  }

  for (const call of calls) {
    const { at, end, usable: answer, failure, wanted, isLookUp, earlier, before, ended } = call;
    const waited = end - at;
    expect(waited, 'every call ends').to.be.at.most(
      isLookUp ? 3000 : 2 * FETCH_LIMIT + PATIENCE + (isShared ? FETCH_LIMIT + STORE_LIMIT : 0),
    );
    if (answer) {
      expect(answer.fetchedAt, 'an answer has the time of its fetch').to.equal(everyFetch[answer.value.fetch].at);
      expect(end, 'an answer is usable').to.be.below(KIND.usableUntil(answer));
      for (const { last } of earlier)
        expect(answer.fetchedAt, 'an older answer never replaces a newer one').to.be.at.least(last?.fetchedAt ?? 0);
    } else if (!isLookUp) {
      expect(failure, 'only a failure leaves a call without an answer').to.be.an('error');
    }

    const [newest, last] = [ended.findLast(({ fails }) => !fails), ended.at(-1)];
    // An answer that crossed with the store's is asked for again at once.
    const hasCrossed =
      isShared && fetches.some((again) => again.by === newest?.by && again.at === newest.end && again !== newest);
    const held = newest && newest.version >= wanted && !hasCrossed ? newest : undefined;
    const age = at - held?.at;
    const isUnderWay = before.length > ended.length;
    const isResting = last?.fails && at - last.end < REST - sharing;
    if (age < TTL) expect(waited, 'a live answer is used at once').to.equal(0);
    if (age < TTL + STALE - PATIENCE - sharing)
      expect([waited <= PATIENCE, answer !== undefined], 'a usable answer is used within 2 seconds').to.deep.equal([
        true,
        true,
      ]);
    const isFailing = last?.fails && at - last.end < FAILING;
    if (age < TTL + STALE && isFailing)
      expect(waited, 'no call with a usable answer waits for another try').to.equal(0);
    if (isResting && !isUnderWay)
      expect(waited, 'no call waits for a URL that rests').to.be.at.most(isShared ? STORE_LIMIT : 0);
    if (isShared) continue;

    const started = fetches.filter(({ by }) => by === call);
    if (age < TTL / 2 && !last.fails) expect(started, 'a young answer starts no fetch').to.have.length(0);
    if (age >= TTL / 2 && !isUnderWay && !isResting) expect(started[0]?.at, 'an ageing answer is renewed').to.equal(at);
    if (age >= TTL && !isFailing && started[0]?.delay < PATIENCE && !started[0].fails)
      expect(answer.fetchedAt, 'a prompt server is heard within the time to live').to.be.at.least(at);

    const isForUnknown = ({ by, at: began }) =>
      began - fetches.findLast(({ fails, end: done, by: other }) => !fails && done <= began && other !== by)?.at <
      TTL / 2;
    const turns = before.filter((fetch) => isForUnknown(fetch) && !fetch.by.isLookUp);
    const hasTurn = !turns.some((turn) => at - turn.at < TURN);
    if (!held && !isLookUp && !isUnderWay && !isResting && hasTurn)
      expect(started, 'something new is fetched at once').to.have.length(1);
  }

  if (isShared) return;
  const early = fetches.filter((fetch, index) => {
    const last = fetches[index - 1];
    return last && !last.fails && fetch.at - last.at < TTL / 2 && !fetch.by.isLookUp;
  });
  for (const [index, fetch] of early.entries())
    if (index > 0)
      expect(fetch.at - early[index - 1].at, 'unknown keys cause one fetch in 30 seconds').to.be.at.least(TURN);
}

describe('the holding of outside answers', () => {
  beforeEach(mockTime);
  afterEach(restoreTime);

  for (const isShared of [false, true]) {
    const where = isShared ? ', on a shared store' : '';
    it(`keeps its timings through random answers, failures and delays${where}`, () =>
      forAll(STEPS, async (steps) => {
        const played = await play(steps, isShared);
        for (const instance of played.instances) expectTimings(instance, played.fetches, isShared);
        expectOnlyNewerYes(played);
      }));

    it(`lifts a no only by a newer yes, through outages, restarts and clocks that step both ways${where}`, () =>
      forAll(RACES, async (steps) => expectOnlyNewerYes(await play(steps, isShared))));
  }

  const [UP, DOWN] = [false, true].map((fails) => ({ server: { fails, delay: 0 } }));
  const calls = async (...steps) => (await play(steps)).instances.at(-1).calls;

  it('starts a new instance warm in an outage, with the age of the answer', async () => {
    const found = await calls({ ask: 0 }, DOWN, { wait: TTL }, { ask: 1 }, { wait: STALE }, { ask: 1 });
    expect(found.map(({ usable }) => usable?.value.version)).to.deep.equal([1, undefined]);
  });

  for (const [name, steps] of Object.entries({
    'over a yes from a clock that was ahead': [
      { clock: 0, error: 1_800_000 },
      { ask: 0 },
      { clock: 0, error: 0 },
      { toggle: 'a' },
      { ask: 0 },
      { wait: 1_800_000 },
    ],
    'that a slow, older yes from a clock that is ahead does not write over': [
      { clock: 0, error: 90_000, server: { fails: false, delay: 3000 } },
      { ask: 0 },
      { toggle: 'a', ...UP },
      { ask: 1, wait: 100_000 },
    ],
    'from a clock that is behind': [{ ask: 1 }, { toggle: 'a' }, { clock: 0, error: -90_000 }, { ask: 0 }],
    'that came while its earlier yes was being written': [
      { store: 'slower' },
      { ask: 0, wait: 1200 },
      { toggle: 'a' },
      { ask: 0, wants: 'unknown', wait: REST },
      { store: 'well' },
    ],
    'once a store that was down is back': [
      { ask: 0 },
      { store: 'down' },
      { toggle: 'a' },
      { wait: TTL },
      { ask: 0 },
      DOWN,
      { wait: REST },
      { store: 'well' },
      { wait: REST },
    ],
    'that came with a new key, where a slow store left their order unknown': [
      { ask: 1 },
      { toggle: 'a', publish: true, store: 'slower', wait: TTL },
      { ask: 0 },
      { wait: REST },
      { ask: 0 },
      { wait: REST },
    ],
  })) {
    it(`shares a no ${name}`, async () => {
      const [{ last }] = await calls(...steps, DOWN, { restart: 1 }, { ask: 1 });
      expect(last.value.listed).to.deep.equal(['b']);
    });
  }

  for (const error of [1_800_000, -45_000]) {
    it(`heeds the no in a copy that also has a new key, from a clock that is ${error / 1000} seconds out`, async () => {
      const change = [{ toggle: 'a', publish: true, wait: TTL / 2 }, { clock: 0, error }, { ask: 0 }];
      const found = await calls(
        { ask: 1 },
        ...change,
        DOWN,
        { wait: TTL },
        { ask: 1 },
        { wait: 3_600_000 },
        { ask: 1 },
      );
      expect(found.map(({ last }) => last.value.listed.join())).to.deep.equal(['a,b', 'b', 'b']);
    });
  }

  it("heeds its own no, where a slow store's older copy came in between and the source then fails", async () => {
    const [{ last }] = await calls(
      { ask: 0 },
      { toggle: 'a', publish: true, store: 'slow', wait: TTL + STALE },
      { server: { fails: false, delay: 1500 } },
      { ask: 1, wait: 900 },
      DOWN,
    );
    expect(last.value.listed).to.deep.equal(['b']);
  });

  for (const [name, steps] of Object.entries({
    'that a slow store gave while its own, older yes was on the way': [
      { store: 'slower', server: { fails: false, delay: 1500 } },
      { ask: 1, wait: 200 },
      { toggle: 'a', store: 'well', ...UP },
      { ask: 0 },
      DOWN,
    ],
    'that it could not share, when the clock has caught up with a yes in the store': [
      { clock: 0, error: 90_000 },
      { ask: 0 },
      { toggle: 'a', store: 'down' },
      { ask: 1 },
      { ...DOWN, wait: 100_000 },
      { store: 'well', wait: REST },
      { ask: 1 },
    ],
  })) {
    it(`keeps a no ${name}`, async () => expect((await calls(...steps)).at(-1).last.value.listed).to.deep.equal(['b']));
  }

  it("takes no yes from another's answer that is dated in the future", async () => {
    const ahead = (...change) => [
      { ask: 1 },
      ...change,
      { clock: 0, error: 90_000, wait: TTL },
      { ask: 0 },
      DOWN,
      { ask: 1 },
    ];
    const [own, same] = await calls(...ahead());
    expect(same.usable, 'and keeps its own').to.equal(own.usable);
    const [, ...narrowed] = await calls(...ahead({ toggle: 'a' }), { wait: 100_000 }, { ask: 1 });
    expect(narrowed.map(({ usable }) => usable)).to.deep.equal([undefined, undefined]);
  });

  it('takes no yes from a fetch during which the clock was set back', async () => {
    const [{ usable }] = await calls(
      { server: { fails: false, delay: 1500 } },
      { ask: 1 },
      { clock: 1, error: -90_000 },
    );
    expect(usable).to.equal(undefined);
  });

  it('waits for a slow store with an answer that is past its time, where the source is down', async () => {
    const steps = [{ ask: 1 }, { toggle: 'a', wait: TTL }, { ask: 0 }, DOWN, { store: 'slow' }, { ask: 1 }];
    expect((await calls(...steps))[1].last.value.listed).to.deep.equal(['b']);
  });

  it("takes another instance's newer yes in an outage", async () => {
    const [, { usable }] = await calls({ toggle: 'a' }, { ask: 1 }, { toggle: 'a', wait: TTL }, { ask: 0 }, DOWN, {
      ask: 1,
    });
    expect(usable.value.listed).to.deep.equal(['a', 'b']);
  });

  it("takes its own new key over a slow store's older copy", async () => {
    const [{ usable }] = await calls(
      { ask: 0 },
      { publish: true, store: 'slow', wait: TTL + STALE },
      { server: { ...UP.server, delay: 1500 } },
      { ask: 1, wants: 'newest' },
    );
    expect(usable.value.version).to.equal(2);
  });

  it('never uses a yes from the future, also when the clock has caught up with it', async () => {
    const ahead = { clock: 1, error: 90_000 };
    const found = await calls(
      ahead,
      { ask: 1 },
      DOWN,
      { clock: 1, error: 0 },
      { ask: 1 },
      { wait: 90_000 },
      { ask: 1 },
    );
    expect(found.map(({ usable }) => usable !== undefined)).to.deep.equal([true, false, false]);
  });

  it('keeps its answer where a server gives an earlier edition', async () => {
    const source = new Source({ ...KIND, edition: (value) => value }, undefined);
    const ask = (value) => source.ask({ key: 'url', fetch: async () => ({ value, text: '' }) });
    await ask(2);
    mock.timers.tick(TTL);
    expect((await ask(1)).usable.value).to.equal(2);
    mock.timers.tick(STALE);
    expect(await ask(1)).to.include({ usable: undefined });
  });
});
