import type { World } from './directory.ts';
import { send, times } from './measure.ts';
import { startBank } from './rig.ts';
import type { Arrangement } from './server.ts';
import type { Database } from './stores.ts';
import { Crowd, introspection, registration, token } from './work.ts';

export const ACTIVE_TPPS = [100, 1000, 5000];
const [ROUNDS, CALLS] = [3, 5000];

/** The most resident memory under load, by the number of TPPs that each keep a connection open and call in turn. */
export async function memory(world: World, database: Database): Promise<void> {
  async function peakMb(arrangement: Arrangement, count: number): Promise<number> {
    const bank = await startBank(world, `${arrangement}_${count}`, database, { arrangement });
    const crowd = new Crowd(world.tpps.slice(0, count));
    await crowd.run(bank, registration);
    for (let round = 0; round < ROUNDS; round++) {
      for (const work of [token, introspection]) await send(bank, await crowd.each(work, count, CALLS)(bank));
    }
    const { peakBytes } = await bank.usage();
    await bank.stop();
    return Math.round(peakBytes / 1e6);
  }
  for (const count of ACTIVE_TPPS) {
    const [stock, plugin] = [await peakMb('stock', count), await peakMb('store', count)];
    console.log(`  ${count} active TPPs: stock ${stock} MB, the plugin ${plugin} MB, ${times(plugin / stock)}`);
  }
}
