import { expect } from 'chai';
import { memoryAdapter } from '../../adapters/memory/index.ts';
import { locksAmongReplays } from '../../src/storage/locks.ts';
import { hostAdapter } from '../support/bank.js';
import { rejection } from '../support/cleanup.js';
import { newHold } from '../support/consents.js';

describe("a lock in a host's adapter", () => {
  it('has one holder in a process, however slow a write is', async () => {
    const hold = newHold();
    class Slow extends hostAdapter() {
      async upsert(id, payload) {
        if (payload.holder === 'first') await hold.wait();
        return super.upsert(id, payload);
      }
    }
    const locks = locksAmongReplays(new Slow('ReplayDetection'));
    const first = locks.take('key', 'first');
    await hold.reached;
    expect(await locks.take('key', 'second')).to.equal(false);
    hold.release();
    expect(await first).to.equal(true);
    await locks.release('key', 'second');
    expect(await locks.take('key', 'second')).to.equal(false);
    await locks.release('key', 'first');
    expect(await locks.take('key', 'second')).to.equal(true);
  });

  it('has one holder across instances where the adapter refuses a second write', async () => {
    const replays = memoryAdapter()('ReplayDetection');
    const taken = await Promise.all(['one', 'two'].map((holder) => locksAmongReplays(replays).take('key', holder)));
    expect(taken).to.deep.equal([true, false]);
  });

  it('is refused with 503 while the adapter fails, and is free afterwards', async () => {
    const replays = new (hostAdapter())('ReplayDetection');
    const locks = locksAmongReplays(replays);
    replays.upsert = () => Promise.reject(new Error('down'));
    expect(await rejection(locks.take('key', 'first'))).to.include({ status: 503 });
    delete replays.upsert;
    expect(await locks.take('key', 'second')).to.equal(true);
  });
});
