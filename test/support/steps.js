import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { unavailable } from '../../src/domain/refusal.ts';
import { adapterFactory, makeAdapter, ownStore } from '../../src/storage/adapter.ts';
import { finderOf, newHold, startConsentBank } from './consents.js';
import { CIBA_FEATURE } from './provider.js';

/**
 * Two instances of one bank. On `slow`, each call of the adapter, the store's consents and claims, and `findConsent` is a
 * step, before which a test can hold it or make it fail.
 */
export async function startSteppedBanks(adapter, config) {
  let atStep = () => {};
  const stepped =
    (call) =>
    async (...args) => {
      await atStep();
      return call(...args);
    };
  const steppedIn = (inner, steps, others = []) =>
    Object.fromEntries([
      ...steps.map((name) => [name, stepped((...args) => inner[name](...args))]),
      ...others.map((name) => [name, (...args) => inner[name](...args)]),
    ]);

  const [consents, store] = [new Map(), memoryAdapter()];
  const parts = ownStore(store);
  const slowStore = adapterFactory({
    ...parts,
    consents: steppedIn(parts.consents, ['find', 'write']),
    values: steppedIn(parts.values, ['claim', 'hold'], ['get', 'set', 'swap', 'advance', 'delete']),
  });
  const slowAdapter = (model) =>
    steppedIn(makeAdapter(adapter, model), ['find', 'findByUid', 'upsert', 'consume', 'destroy', 'revokeByGrantId']);
  const start = (options, own) =>
    startConsentBank({
      consents,
      options: { version: '3.3', ...options },
      config: { features: { ciba: CIBA_FEATURE }, ...config, adapter: own },
    });
  const slow = await start({ store: slowStore, findConsent: stepped(finderOf(consents)) }, slowAdapter);
  const other = await start({ store }, adapter);

  /**
   * For each step in turn, `prepare` gives `{ run, meanwhile, check }`. `meanwhile` runs while that step of `run` is held,
   * and the step fails if it throws `FAULT`. `check` gets the result of `run`.
   */
  async function eachStep(prepare) {
    for (let index = 0; ; index++) {
      const { run, meanwhile, check } = await prepare();
      const hold = newHold();
      let countdown = index;
      atStep = () => countdown-- === 0 && hold.wait();
      const running = run();
      const isHeld = await Promise.race([hold.reached, running.then(() => false)]);
      atStep = () => {};
      if (!isHeld) return expect(index, 'steps').to.be.above(3);
      try {
        const during = Promise.resolve().then(meanwhile);
        hold.release(during);
        await during.catch((error) => error === FAULT || Promise.reject(error));
        await check(await running);
      } catch (error) {
        throw Object.assign(error, { message: `At step ${index}: ${error.message}` });
      }
    }
  }
  return { slow, other, stepped, eachStep };
}

export const FAULT = unavailable('The store is down');
