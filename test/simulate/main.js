// npm run simulate -- [seconds for each store] [seed] [store...]
import { randomInt } from 'node:crypto';
import { randomFrom } from '../fuzz/mutate.js';
import { cleanUp } from '../support/cleanup.js';
import { STORES } from '../support/stores.js';
import { checkRound } from './checks.js';
import { Customers } from './customers.js';
import { causeFaults } from './faults.js';
import { Site } from './site.js';
import { Workload } from './workload.js';

const ROUND_MS = 6000;

/** Each round is work under faults. Then the faults end, the instances catch up, and the record is checked. */
async function simulate(store, seconds, seed) {
  const site = await Site.start(store);
  const workload = await Workload.start(site);
  const customers = await Customers.start(site);
  const { winners, parties } = workload;
  const counts = {};
  const count = (name) => {
    counts[name] = (counts[name] ?? 0) + 1;
  };
  let before = await site.look();
  try {
    for (let round = 0; round * ROUND_MS < seconds * 1000; round++) {
      const end = performance.now() + ROUND_MS;
      // Apart, so that the faults do not depend on how many calls were made.
      const [forCalls, forFaults, forCustomers] = [1, 2, 3].map((use) =>
        randomFrom(Math.imul(seed + round, 0x9e3779b1) + use),
      );
      const [calls, faults] = await Promise.all([
        workload.run(forCalls, before, end),
        causeFaults(site, forFaults, round, end),
        customers.run(forCustomers, end),
      ]);
      const after = await site.look();
      const broken = [...checkRound({ before, calls, after, winners, parties }), ...(await customers.check(count))];
      for (const name of [...faults, ...calls.map(({ result }) => `calls ${result}`)]) count(name);
      for (const { type } of after.history) if (!type.includes('refused')) count('changes');
      if (broken.length > 0) throw new Error(`Round ${round + 1}:\n${broken.slice(0, 10).join('\n')}`);
      await workload.probe();
      before = await site.look();
    }
  } finally {
    const tally = Object.entries(counts).sort();
    console.log(`${store}: ${tally.map(([name, number]) => `${name} ${number}`).join(', ')}`);
    await site.stop();
  }
}

const [seconds = 60, seed = randomInt(1, 2 ** 31), ...chosen] = process.argv.slice(2);
const names = Object.keys(STORES);
if (!(seconds > 0 && seed > 0) || chosen.some((name) => !names.includes(name))) {
  console.error(`Usage: npm run simulate -- [seconds for each store] [seed] [${names.join('|')}]...`);
  process.exitCode = 2;
} else {
  console.log(`Seed ${seed}`);
  for (const store of chosen.length > 0 ? chosen : names) {
    await simulate(store, Number(seconds), Number(seed)).then(
      () => console.log(`${store} kept every promise.`),
      (error) => {
        console.error(`${store} FAILED. ${error.message}`);
        process.exitCode = 1;
      },
    );
  }
}
await cleanUp();
process.exit();
