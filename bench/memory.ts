import type { World } from './directory.ts';
import { send } from './measure.ts';
import { startBank } from './rig.ts';
import type { Database } from './stores.ts';
import { Crowd, introspection, registration, token } from './work.ts';

export const ACTIVE_TPPS = [100, 1000, 5000];
const [ROUNDS, CALLS] = [3, 5000];

/** V8 sizes its heap by the machine's memory, so the total depends more on these flags than on what is in use. */
const HEAPS = { default: [], small: ['--max-old-space-size=384', '--max-semi-space-size=16'] };

/** The most resident memory under load, by the number of TPPs that each keep a connection open and call in turn. */
export async function memory(world: World, database: Database): Promise<void> {
  for (const count of ACTIVE_TPPS) {
    for (const [heap, flags] of Object.entries(HEAPS)) {
      const bank = await startBank(world, `${heap}_${count}`, database, { arrangement: 'adapter', flags });
      const crowd = new Crowd(world.tpps.slice(0, count));
      await crowd.run(bank, registration);
      for (let round = 0; round < ROUNDS; round++) {
        for (const work of [token, introspection]) await send(bank, await crowd.each(work, count, CALLS)(bank));
      }
      console.log(`  ${count} active TPPs, ${heap} heap: ${((await bank.usage()).peakBytes / 1e6).toFixed(0)} MB`);
      await bank.stop();
    }
  }
}
